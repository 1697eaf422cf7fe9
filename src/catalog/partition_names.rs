//! How a partition's key and value are spelt as a `key=value` folder, for writing and for reading.

use std::fmt::Write;

use crate::formats::values::printable::is_control;

/// What Hive and Spark write for NULL.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";
/// What Hive escapes, what Windows forbids, and the `+` that some readers take for a space.
const RESERVED: &str = "\"#%'*+/:<=>?[\\]^`{|}~";

/// The entry of a Parquet or Arrow file's metadata that holds the Arrow type of one of its keys.
pub(crate) fn type_entry(key: &str) -> String {
    format!("tallyql.partition_type.{key}")
}

/// The folder's name. It has no separator, and is neither hidden nor `..`.
pub(crate) fn folder_name(key: &str, value: Option<&str>) -> String {
    let mut name = String::new();
    escape(key, key.starts_with('.'), &mut name);
    name.push('=');
    match value {
        None => name.push_str(NULL),
        // DuckDB takes the word NULL for NULL too.
        Some(text) => escape(text, text == NULL || text.eq_ignore_ascii_case("null"), &mut name),
    }
    name
}

fn escape(text: &str, escapes_first: bool, out: &mut String) {
    for (at, character) in text.char_indices() {
        if is_control(character) || RESERVED.contains(character) || at == 0 && escapes_first {
            for byte in character.encode_utf8(&mut [0; 4]).bytes() {
                write!(out, "%{byte:02X}").ok();
            }
        } else {
            out.push(character);
        }
    }
}
