//! How a partition's key and value are spelt as a `key=value` folder, for writing and for reading.

use std::fmt::Write;

use crate::formats::reader::OWN_METADATA;
use crate::formats::values::printable::is_control;

/// What Hive and Spark write for NULL.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";
/// What Hive escapes, what Windows forbids, and the `+` that some readers take for a space.
const RESERVED: &str = "\"#%'*+/:<=>?[\\]^`{|}~";

/// The entry of a Parquet or Arrow file's metadata that holds the Arrow type of one of its keys.
pub(crate) fn type_entry(key: &str) -> String {
    format!("{OWN_METADATA}partition_type.{key}")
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

/// The reverse of [`folder_name`], or `None` for any other folder.
pub(super) fn key_and_value(folder: &str) -> Option<(String, Option<String>)> {
    let (key, value) = folder.split_once('=').filter(|(key, _)| !key.is_empty())?;
    Some((unescape(key), (value != NULL).then(|| unescape(value))))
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
