//! `key=value` folders as columns.

use std::collections::HashMap;

use arrow::datatypes::DataType;
use chrono::NaiveDate;
use datafusion::common::{Result, ScalarValue};

use crate::storage::input::Input;

/// What Hive and Spark write for NULL.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// Each file's keys and their values. A key has the narrowest type that keeps all its values.
pub(crate) fn columns(files: &[Input]) -> Result<Vec<Vec<(String, ScalarValue)>>> {
    let pairs: Vec<Vec<_>> =
        files.iter().map(|file| file.folders.iter().filter_map(|it| pair(it)).collect()).collect();
    let mut types: HashMap<&str, DataType> = HashMap::new();
    for (key, value) in pairs.iter().flatten() {
        if let Some(own) = value.as_deref().map(type_of) {
            let common = types.entry(key).or_insert(own.clone());
            if *common != own {
                *common = DataType::Utf8View;
            }
        }
    }
    let typed = |(key, value): &(String, Option<String>)| {
        let data_type = types.get(key.as_str()).unwrap_or(&DataType::Utf8View);
        Ok((key.clone(), ScalarValue::Utf8(value.clone()).cast_to(data_type)?))
    };
    pairs.iter().map(|pairs| pairs.iter().map(typed).collect()).collect()
}

fn pair(folder: &str) -> Option<(String, Option<String>)> {
    let (key, value) = folder.split_once('=').filter(|(key, _)| !key.is_empty())?;
    Some((unescape(key), (!value.is_empty() && value != NULL).then(|| unescape(value))))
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

/// Undoes `%XX`. Text that was not written that way, such as `100%`, stays as it is.
fn unescape(text: &str) -> String {
    let mut parts = text.split('%');
    let mut bytes = parts.next().unwrap_or_default().as_bytes().to_vec();
    for part in parts {
        let digits = part.get(..2).filter(|it| it.bytes().all(|byte| byte.is_ascii_hexdigit()));
        let Some(byte) = digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) else {
            return text.to_owned();
        };
        bytes.push(byte);
        bytes.extend(&part.as_bytes()[2..]);
    }
    String::from_utf8(bytes).unwrap_or_else(|_| text.to_owned())
}
