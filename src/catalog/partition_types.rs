//! The types that are stated for partition keys: by the user, or by files that we wrote. A folder's
//! name cannot tell the text `7` from the number, or a decimal from a float.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, ScalarValue, plan_err};

use super::options::TableOptions;
use super::partition_names::type_entry;
use crate::formats::reader::Reader;
use crate::formats::text::convert::Converter;
use crate::formats::text::spellings::Spellings;
use crate::formats::text::type_name::type_name;
use crate::formats::text::value_type::ValueType;
use crate::formats::widen;
use crate::storage::input::Input;

/// The keys that have a stated type, which all their values fit. `pairs` has each file's keys.
pub(super) fn stated_types<'a>(
    files: &[Input],
    readers: &[Arc<dyn Reader>],
    pairs: &'a [Vec<(String, Option<String>)>],
    options: &TableOptions,
) -> Result<HashMap<&'a str, DataType>> {
    let has_key =
        |name: &str| pairs.iter().flatten().any(|(key, _)| key.eq_ignore_ascii_case(name));
    if let Some((name, _)) = options.hive_types.iter().find(|(name, _)| !has_key(name)) {
        return plan_err!(
            "{name} is a partition key, but {} is in no folder {name}=…",
            files[0].name
        );
    }
    let mut types = HashMap::new();
    for ((file, reader), pairs) in files.iter().zip(readers).zip(pairs) {
        for (key, text) in pairs {
            let given = options.hive_types.iter().find(|(name, _)| name.eq_ignore_ascii_case(key));
            let stated = match given {
                Some((_, given)) => Some(given.data_type()),
                None if options.keys_are_text => Some(DataType::Utf8View),
                None => reader.metadata(&type_entry(key)).and_then(recorded_type),
            };
            let fitting = stated.filter(|it| parse(text.as_deref(), it).is_some());
            if let (Some((_, given)), None) = (given, &fitting) {
                let cause = format!(
                    "its folder has {:?}, which is no {given}",
                    text.as_deref().unwrap_or_default()
                );
                return Err(file.error(cause).in_column(key).into());
            }
            let common = types.entry(key.as_str()).or_insert_with(|| fitting.clone());
            if *common != fitting {
                *common = None;
            }
        }
    }
    Ok(types.into_iter().filter_map(|(key, common)| Some((key, common?))).collect())
}

fn recorded_type(entry: &str) -> Option<DataType> {
    // Arrow's parser recurses, and no type that we record is nearly as long as this.
    const MAX_BYTES: usize = 100;
    let recorded: DataType = Some(entry).filter(|it| it.len() <= MAX_BYTES)?.parse().ok()?;
    match recorded {
        DataType::FixedSizeBinary(_) => Some(DataType::BinaryView),
        nested if nested.is_nested() => None,
        other => Some(widen::plain(&Field::new("", other, true)).data_type().clone()),
    }
}

/// A key's text, which is `None` for NULL, as a value of `data_type` if it is one.
pub(super) fn parse(text: Option<&str>, data_type: &DataType) -> Option<ScalarValue> {
    let Some(text) = text else { return ScalarValue::try_new_null(data_type).ok() };
    let parsed = match ValueType::named(&type_name(data_type))? {
        ValueType::TEXT => ScalarValue::from(text),
        other => {
            let converter = Converter { spellings: &Spellings::default(), is_json: false };
            let mut mismatches = Vec::new();
            let values =
                converter.convert(&[Some(text.as_bytes())], &other, &mut mismatches).ok()?;
            ScalarValue::try_from_array(&values, 0).ok().filter(|_| mismatches.is_empty())?
        }
    };
    parsed.cast_to(data_type).ok()
}
