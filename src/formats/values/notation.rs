//! Values as text: compact JSON for programs, and a looser form of it for people.

use std::io;
use std::ops::Range;

use arrow::array::Array;

use super::column::{Column, Value};
use super::printable::is_control;

#[derive(Clone, Copy)]
pub(crate) struct Notation {
    null: &'static str,
    comma: &'static str,
    colon: &'static str,
    quote_keys: bool,
    /// Text and lists are cut short once the output is this long.
    max_bytes: usize,
}

impl Notation {
    pub const JSON: Self =
        Self { null: "null", comma: ",", colon: ":", quote_keys: true, max_bytes: usize::MAX };
    pub const READABLE: Self =
        Self { null: "NULL", comma: ", ", colon: ": ", quote_keys: false, max_bytes: usize::MAX };

    pub fn stopping_after(self, max_bytes: usize) -> Self {
        Self { max_bytes, ..self }
    }

    /// Appends the value as it stands alone in a cell, where text and dates need no quotes.
    pub fn write_bare(&self, value: Value<'_>, out: &mut String) -> io::Result<()> {
        match value {
            Value::Text(text) => out.push_str(self.cut(text)),
            Value::Formatted(format, row) => format(row, out)?,
            _ => self.write(value, out)?,
        }
        Ok(())
    }

    pub fn write(&self, value: Value<'_>, out: &mut String) -> io::Result<()> {
        match value {
            Value::Null => out.push_str(self.null),
            Value::Text(text) => write_json_string(self.cut(text), out),
            Value::Literal(format, row) => format(row, out)?,
            Value::Formatted(format, row) => {
                out.push('"');
                format(row, out)?;
                out.push('"');
            }
            Value::List(items, span) => {
                self.write_each(['[', ']'], span.rows(), out, |row, out| {
                    self.write(items.get(row), out)
                })?
            }
            Value::Map([keys, values], span) => {
                let mut key = String::new();
                self.write_each(['{', '}'], span.rows(), out, |row, out| {
                    key.clear();
                    self.write_bare(keys.get(row), &mut key)?;
                    self.write_entry(&key, values.get(row), out)
                })?;
            }
            Value::Struct(fields, row) => {
                self.write_each(['{', '}'], 0..fields.len(), out, |field, out| {
                    let (name, column) = &fields[field];
                    self.write_entry(name, column.get(row), out)
                })?;
            }
        }
        Ok(())
    }

    fn write_each(
        &self,
        [open, close]: [char; 2],
        parts: Range<usize>,
        out: &mut String,
        mut write_part: impl FnMut(usize, &mut String) -> io::Result<()>,
    ) -> io::Result<()> {
        out.push(open);
        for part in parts.clone() {
            if out.len() >= self.max_bytes {
                break;
            }
            if part > parts.start {
                out.push_str(self.comma);
            }
            write_part(part, out)?;
        }
        out.push(close);
        Ok(())
    }

    fn write_entry(&self, key: &str, value: Value<'_>, out: &mut String) -> io::Result<()> {
        if self.quote_keys {
            write_json_string(key, out);
        } else {
            out.push_str(key);
        }
        out.push_str(self.colon);
        self.write(value, out)
    }

    fn cut<'a>(&self, text: &'a str) -> &'a str {
        &text[..text.ceil_char_boundary(self.max_bytes.min(text.len()))]
    }
}

/// One value as an unquoted CSV field has it, or `None` for NULL.
pub(crate) fn bare_text(array: &dyn Array, row: usize) -> io::Result<Option<String>> {
    let (value, mut text) = (array.slice(row, 1), String::new());
    match Column::new(&value)?.get(0) {
        Value::Null => Ok(None),
        value => Notation::JSON.write_bare(value, &mut text).map(|()| Some(text)),
    }
}

/// Escapes more than JSON demands, so that the same bytes are safe on a terminal.
pub(crate) fn write_json_string(text: &str, out: &mut String) {
    out.push('"');
    // No early exit, so that the common case is checked with vector instructions.
    let is_plain = |byte| matches!(byte, b' '..=b'~') & (byte != b'"') & (byte != b'\\');
    if text.bytes().fold(true, |plain, byte| plain & is_plain(byte)) {
        out.push_str(text);
    } else {
        text.chars().for_each(|character| write_json_character(character, out));
    }
    out.push('"');
}

fn write_json_character(character: char, out: &mut String) {
    match character {
        '"' | '\\' | '\n' | '\r' | '\t' => out.extend(character.escape_default()),
        _ if is_control(character) => {
            let digit = |shift: u32| char::from_digit((u32::from(character) >> shift) & 0xf, 16);
            out.push_str("\\u");
            out.extend([12, 8, 4, 0].into_iter().filter_map(digit));
        }
        _ => out.push(character),
    }
}
