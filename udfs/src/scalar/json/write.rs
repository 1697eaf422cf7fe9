//! Writing JSON: with no spaces, and with strings and numbers each in one form, which is DuckDB's.

use std::fmt::Write;

use super::value::{Escaped, Json, Kind, plain_run, skip_space, value_end};

pub(super) fn write_string(out: &mut String, text: &str) {
    out.push('"');
    match plain_run(text.as_bytes(), 0) == text.len() {
        true => out.push_str(text),
        false => text.chars().for_each(|c| write_char(out, c)),
    }
    out.push('"');
}

fn write_char(out: &mut String, c: char) {
    match c {
        '"' => out.push_str("\\\""),
        '\\' => out.push_str("\\\\"),
        '\u{8}' => out.push_str("\\b"),
        '\u{c}' => out.push_str("\\f"),
        '\n' => out.push_str("\\n"),
        '\r' => out.push_str("\\r"),
        '\t' => out.push_str("\\t"),
        ..' ' => _ = write!(out, "\\u{:04X}", u32::from(c)),
        _ => out.push(c),
    }
}

pub(super) fn write_float(out: &mut String, value: f64) {
    _ = match value.abs() {
        f64::INFINITY => write!(out, "{}Infinity", if value < 0.0 { "-" } else { "" }),
        0.0 | 1e-6..1e21 if value.fract() == 0.0 => write!(out, "{value}.0"),
        1e-6..1e21 => write!(out, "{value}"),
        _ => write!(out, "{value:e}"),
    };
}

/// A number, `true`, `false` or `null`. An integer keeps every digit.
fn write_word(out: &mut String, word: &str) {
    let has_fraction = !word.starts_with(['t', 'f']) && word.contains(['.', 'e', 'E']);
    // A double holds 15 digits, so such a number is in its shortest form already.
    let is_shortest = || {
        word.len() <= 16
            && !word.contains(['e', 'E'])
            && (!word.ends_with('0') || word.ends_with(".0"))
            && !word.trim_start_matches('-').starts_with("0.000000")
    };
    match (has_fraction && !is_shortest()).then(|| word.parse::<f64>()) {
        Some(Ok(value)) if value.is_finite() => write_float(out, value),
        _ => out.push_str(if word == "-0" { "0" } else { word }),
    }
}

pub(super) fn write_json(out: &mut String, value: Json) {
    write_indented(out, value, None);
}

/// With an `indent`, each item has a line of its own.
pub(super) fn write_indented(out: &mut String, value: Json, indent: Option<&str>) {
    let (text, mut at, mut depth) = (value.source(), 0, 0_usize);
    let bytes = text.as_bytes();
    let closes_at = |at| matches!(bytes.get(skip_space(bytes, at)), Some(b']' | b'}'));
    let new_line = |out: &mut String, depth| {
        if let Some(indent) = indent {
            out.push('\n');
            out.extend(std::iter::repeat_n(indent, depth));
        }
    };
    while let Some(&byte) = bytes.get(at) {
        let mut end = at + 1;
        match byte {
            b'"' => {
                let string;
                (string, end) = Escaped::at(text, at);
                if string.as_plain().is_some() {
                    out.push_str(&text[at..end]);
                } else {
                    out.push('"');
                    string.chars().for_each(|c| write_char(out, c));
                    out.push('"');
                }
            }
            b'[' | b'{' if closes_at(end) => {
                out.push_str(if byte == b'[' { "[]" } else { "{}" });
                end = skip_space(bytes, end) + 1;
            }
            b',' if closes_at(end) => {}
            b'[' | b'{' | b',' => {
                depth += usize::from(byte != b',');
                out.push(char::from(byte));
                new_line(out, depth);
            }
            b']' | b'}' => {
                depth -= 1;
                new_line(out, depth);
                out.push(char::from(byte));
            }
            b':' => out.push_str(if indent.is_some() { ": " } else { ":" }),
            _ => {
                end = value_end(bytes, at);
                write_word(out, &text[at..end]);
            }
        }
        at = skip_space(bytes, end);
    }
}

/// The value as SQL text: a string without its quotes, `null` as NULL, and anything else as JSON.
/// It is built in `buffer` only if it cannot be borrowed.
#[inline]
pub(super) fn as_text<'a>(value: Json<'a>, buffer: &'a mut String) -> Option<&'a str> {
    buffer.clear();
    match value.string() {
        Some(string) if string.as_plain().is_some() => return string.as_plain(),
        Some(string) => buffer.extend(string.chars()),
        None => match value.kind() {
            Kind::Null => return None,
            Kind::Array | Kind::Object => write_json(buffer, value),
            _ => write_word(buffer, value.source()),
        },
    }
    Some(buffer)
}
