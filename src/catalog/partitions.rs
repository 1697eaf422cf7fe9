//! `key=value` folders as columns.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use arrow::datatypes::DataType;
use chrono::NaiveDate;
use datafusion::common::{Result, ScalarValue};

use super::options::TableOptions;
use super::partition_names::key_and_value;
use super::partition_types::{parse, stated_types};
use crate::formats::reader::Reader;
use crate::storage::input::Input;

/// A `key=value` folder that a file is in.
pub(super) struct PartitionValue {
    pub key: String,
    /// In the type that is stated for the key, or else the narrowest that keeps the key's values in all the folders.
    pub value: ScalarValue,
    text: Option<String>,
}

impl PartitionValue {
    /// The value in the type that files give a column of the same name, if that keeps it.
    pub fn as_type(&self, data_type: &DataType) -> Option<ScalarValue> {
        let Some(text) =
            self.text.as_ref().filter(|text| !may_be_null(text) || data_type.is_string())
        else {
            return ScalarValue::try_new_null(data_type).ok();
        };
        let value = ScalarValue::from(text.as_str()).cast_to(data_type).ok()?;
        let spelt = value.cast_to(&DataType::Utf8).ok()?.to_string();
        let is_same_number =
            matches!((spelt.parse::<f64>(), text.parse::<f64>()), (Ok(a), Ok(b)) if a == b);
        (spelt.replace('T', " ") == text.replace('T', " ") || is_same_number).then_some(value)
    }
}

/// Each file's keys and their values, as the `hive_…` options have it.
pub(super) fn values(
    files: &[Input],
    readers: &[Arc<dyn Reader>],
    options: &TableOptions,
) -> Result<Vec<Vec<PartitionValue>>> {
    let pairs = |file: &Input| match options.hive_partitioning {
        None => file.folders.iter().filter_map(|it| key_and_value(it)).collect(),
        Some(true) => {
            let folders = Path::new(&file.name).parent().into_iter().flatten();
            folders.filter_map(|it| key_and_value(&it.to_string_lossy())).collect()
        }
        Some(false) => Vec::new(),
    };
    let pairs: Vec<Vec<_>> = files.iter().map(pairs).collect();
    let mut types: HashMap<&str, DataType> = HashMap::new();
    for (key, value) in pairs.iter().flatten() {
        if let Some(own) = value.as_deref().filter(|it| !may_be_null(it)).map(type_of) {
            let common = types.entry(key).or_insert(own.clone());
            if *common != own {
                *common = DataType::Utf8View;
            }
        }
    }
    let stated = stated_types(files, readers, &pairs, options)?;
    let typed = |(key, text): &(String, Option<String>)| {
        if let Some(value) = stated.get(key.as_str()).and_then(|it| parse(text.as_deref(), it)) {
            return Ok(PartitionValue { key: key.clone(), value, text: text.clone() });
        }
        let data_type = types.get(key.as_str()).unwrap_or(&DataType::Utf8View);
        let value = text.clone().filter(|text| !may_be_null(text) || data_type.is_string());
        let value = ScalarValue::Utf8(value).cast_to(data_type)?;
        Ok(PartitionValue { key: key.clone(), value, text: text.clone() })
    };
    pairs.iter().map(|pairs| pairs.iter().map(typed).collect()).collect()
}

/// `key=` and `key=NULL`, which some writers use, are text among texts and NULL among other values.
fn may_be_null(value: &str) -> bool {
    value.is_empty() || value == "NULL"
}

fn type_of(value: &str) -> DataType {
    if value.parse::<i64>().is_ok_and(|number| number.to_string() == value) {
        DataType::Int64
    } else if value.parse::<NaiveDate>().is_ok_and(|date| date.to_string() == value) {
        DataType::Date32
    } else {
        DataType::Utf8View
    }
}
