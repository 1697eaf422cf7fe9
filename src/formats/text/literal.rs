//! Lists, structs and maps written as text: in JSON, or as DuckDB prints them (`[a, 'b,c']`,
//! `{'x': 1}`, `{k=v}`). A literal is split one level at a time, into slices of its text.

use std::borrow::Cow;

pub fn is_null(literal: &[u8]) -> bool {
    literal.eq_ignore_ascii_case(b"null")
}

/// Calls `take` with each item between a list's brackets. `None` if quotes or brackets do not pair.
pub fn each_item<'a>(mut inner: &'a [u8], mut take: impl FnMut(&'a [u8])) -> Option<()> {
    while !inner.trim_ascii_start().is_empty() {
        take(next_literal(&mut inner)?);
    }
    Some(())
}

/// Calls `take` with each key and value of an object. `None` if it is no object.
pub fn each_member<'a>(object: &'a [u8], mut take: impl FnMut(&'a [u8], &'a [u8])) -> Option<()> {
    let mut inner = object.strip_prefix(b"{")?.strip_suffix(b"}")?.trim_ascii_start();
    while !inner.is_empty() {
        let length = match inner[0] {
            b'"' | b'\'' => quoted_length(inner)?,
            // The key of a map may be a time of day, so a colon ends it only if nothing else does.
            _ => memchr::memchr(b'=', inner).or_else(|| memchr::memchr(b':', inner))?,
        };
        let (key, rest) = inner.split_at(length);
        let [b':' | b'=', rest @ ..] = rest.trim_ascii_start() else { return None };
        inner = rest;
        take(key.trim_ascii_end(), next_literal(&mut inner)?);
        inner = inner.trim_ascii_start();
    }
    Some(())
}

/// Takes the text up to the first comma that is outside quotes and brackets.
fn next_literal<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let text = rest.trim_ascii_start();
    // A quote opens a string only at the start of a value, so `it's` needs no escape.
    let (mut at, mut depth, mut is_at_start) = (0, 0_usize, true);
    while let Some(&byte) = text.get(at) {
        match byte {
            b'"' | b'\'' if is_at_start => at += quoted_length(&text[at..])? - 1,
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.checked_sub(1)?,
            b',' if depth == 0 => break,
            _ => {}
        }
        is_at_start = matches!(byte, b'[' | b'{' | b',' | b':' | b'=')
            || (is_at_start && byte.is_ascii_whitespace());
        at += 1;
    }
    *rest = text.get(at + 1..).unwrap_or_default();
    (depth == 0).then(|| text[..at].trim_ascii_end())
}

/// The length, with its quotes, of the string at the start of `text`.
pub fn quoted_length(text: &[u8]) -> Option<usize> {
    let (quote, mut at) = (*text.first()?, 1);
    loop {
        at += memchr::memchr2(quote, b'\\', text.get(at..)?)? + 1;
        if text[at - 1] == quote {
            return Some(at);
        }
        at += 1;
    }
}

/// The value of a string. Any other literal is returned as it is.
#[inline]
pub fn unquote(literal: &[u8]) -> Cow<'_, [u8]> {
    let ([b'"', inner @ .., b'"'] | [b'\'', inner @ .., b'\'']) = literal else {
        return literal.into();
    };
    if inner.contains(&b'\\') { unescape(literal, inner).into() } else { inner.into() }
}

/// `inner` is what stands between the quotes of `literal`.
fn unescape(literal: &[u8], inner: &[u8]) -> Vec<u8> {
    if let Ok(text) = serde_json::from_slice::<String>(literal) {
        return text.into_bytes();
    }
    // Outside JSON, a backslash only protects the character after it.
    let (mut value, mut bytes) = (Vec::new(), inner.iter());
    while let Some(byte) = bytes.next() {
        value.push(*if *byte == b'\\' { bytes.next().unwrap_or(byte) } else { byte });
    }
    value
}

/// JSON text without the white space between its tokens, or a comma before a closing bracket.
pub fn compact(mut json: &[u8]) -> Vec<u8> {
    let mut text = Vec::with_capacity(json.len());
    while let [byte, rest @ ..] = json {
        let length = if *byte == b'"' { quoted_length(json).unwrap_or(json.len()) } else { 1 };
        let is_last_comma = *byte == b',' && matches!(rest.trim_ascii_start(), [b']' | b'}', ..]);
        if !byte.is_ascii_whitespace() && !is_last_comma {
            text.extend(&json[..length]);
        }
        json = &json[length..];
    }
    text
}
