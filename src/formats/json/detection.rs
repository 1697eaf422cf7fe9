//! Telling JSON from CSV, which may start with a bracket too, as in `{id},{name}` or `[id],[name]`.

use std::io::{Cursor, Read};

use super::syntax::{Scanner, SyntaxError};
use crate::formats::text::encoding::Charset;

/// Whether a file that starts with these bytes is JSON, be it damaged.
pub(crate) fn is_json(head: &[u8]) -> bool {
    let charset = Charset::declared(head, None).ok().flatten().unwrap_or(Charset::utf8());
    let mut text = Vec::new();
    if charset.decode(Box::new(Cursor::new(head.to_vec()))).read_to_end(&mut text).is_err() {
        return false;
    }
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&text);
    // RFC 7464 puts a record separator before each value.
    let text = text.strip_prefix(b"\x1e").unwrap_or(text);
    let mut scanner = Scanner::new(text, false);
    if !matches!(scanner.peek(), Ok(b'{' | b'[')) {
        return false;
    }
    let value = &text[scanner.at..];
    let mut tokens = value.iter().filter(|byte| !byte.is_ascii_whitespace());
    let is_nested = matches!(tokens.clone().nth(1), Some(b'{' | b'['));
    let has_string = matches!(tokens.find(|byte| !b"[{".contains(byte)), Some(b'"' | b'\''));
    match scanner.value(0) {
        Err(SyntaxError::Incomplete | SyntaxError::TooDeep) => true,
        Err(SyntaxError::Invalid(_)) => has_string || matches!(value, [_, b'\n' | b'\r', ..]),
        Ok(()) => {
            let rest = &text[scanner.at..];
            let line = rest.split(|&byte| byte == b'\n' || byte == b'\r').next();
            let ends_line = matches!(line.unwrap_or_default().trim_ascii(), [] | [b',' | b';']);
            match scanner.peek() {
                Ok(b'{' | b'[' | b']' | b'}') | Err(SyntaxError::Incomplete) => true,
                // What else follows on the same line makes the value the first field of a row.
                _ => ends_line && (has_string || is_nested),
            }
        }
    }
}
