//! Checks that text is JSON, without building its values and without recursion.
//!
//! As in DuckDB, a comma may follow the last item, and `NaN` and `Infinity` are numbers.

use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

use super::value::{Json, escape, plain_run, skip_space};

/// The place after what was read, or the place of the fault.
type Step = Result<usize, usize>;

/// One validator serves a whole batch, so that no row allocates.
#[derive(Default)]
pub(super) struct Validator {
    /// The bracket that closes each array or object that is open.
    open: Vec<u8>,
}

impl Validator {
    /// The value that is the whole of `text`.
    pub fn parse<'a>(&mut self, text: &'a str) -> Result<Json<'a>> {
        match self.scan(text.as_bytes()) {
            Ok(_) => Ok(Json::of_valid(text)),
            Err(at) => Err(malformed(text, at)),
        }
    }

    pub fn is_valid(&mut self, text: &str) -> bool {
        self.scan(text.as_bytes()).is_ok()
    }

    fn scan(&mut self, bytes: &[u8]) -> Step {
        self.open.clear();
        let mut at = 0;
        loop {
            at = skip_space(bytes, at);
            at = match bytes.get(at) {
                Some(b'"') => string(bytes, at + 1)?,
                Some(&bracket @ (b'{' | b'[')) => {
                    let close = if bracket == b'{' { b'}' } else { b']' };
                    at = skip_space(bytes, at + 1);
                    if bytes.get(at) != Some(&close) {
                        self.open.push(close);
                        at = if close == b'}' { key(bytes, at)? } else { at };
                        continue;
                    }
                    at + 1
                }
                _ => number(bytes, at).or_else(|_| word(bytes, at))?,
            };
            // A value has ended. Close what ends with it, and find the next.
            loop {
                at = skip_space(bytes, at);
                let Some(&close) = self.open.last() else {
                    return if at == bytes.len() { Ok(at) } else { Err(at) };
                };
                let has_comma = bytes.get(at) == Some(&b',');
                if has_comma {
                    at = skip_space(bytes, at + 1);
                }
                if bytes.get(at) == Some(&close) {
                    self.open.pop();
                    at += 1;
                } else if has_comma {
                    at = if close == b'}' { key(bytes, at)? } else { at };
                    break;
                } else {
                    return Err(at);
                }
            }
        }
    }
}

#[cold]
fn malformed(text: &str, at: usize) -> DataFusionError {
    let shown: String = text.chars().take(60).flat_map(visible).collect();
    let more = if text.chars().nth(60).is_some() { "…" } else { "" };
    let fault = match text.get(..at) {
        Some(before) if at < text.len() => format!("see character {}", before.chars().count() + 1),
        _ => "it ends too soon".to_owned(),
    };
    exec_datafusion_err!("'{shown}{more}' is not JSON: {fault}; json_valid finds such rows")
}

fn visible(c: char) -> Vec<char> {
    if c.is_control() { c.escape_default().collect() } else { vec![c] }
}

/// A key and its colon.
#[inline]
fn key(bytes: &[u8], at: usize) -> Step {
    if bytes.get(at) != Some(&b'"') {
        return Err(at);
    }
    let at = skip_space(bytes, string(bytes, at + 1)?);
    if bytes.get(at) == Some(&b':') { Ok(at + 1) } else { Err(at) }
}

/// The rest of a string, after its opening quote.
#[inline]
fn string(bytes: &[u8], mut at: usize) -> Step {
    loop {
        at = plain_run(bytes, at);
        match bytes.get(at) {
            Some(b'"') => return Ok(at + 1),
            Some(b'\\') => at = escape(bytes, at).ok_or(at)?.1,
            _ => return Err(at),
        }
    }
}

#[inline]
fn number(bytes: &[u8], mut at: usize) -> Step {
    let digits = |from: usize| {
        let mut at = from;
        while bytes.get(at).is_some_and(u8::is_ascii_digit) {
            at += 1;
        }
        if at > from { Ok(at) } else { Err(at) }
    };
    at += usize::from(bytes.get(at) == Some(&b'-'));
    at = if bytes.get(at) == Some(&b'0') { at + 1 } else { digits(at)? };
    if bytes.get(at) == Some(&b'.') {
        at = digits(at + 1)?;
    }
    if matches!(bytes.get(at), Some(b'e' | b'E')) {
        at = digits(at + 1 + usize::from(matches!(bytes.get(at + 1), Some(b'+' | b'-'))))?;
    }
    Ok(at)
}

fn word(bytes: &[u8], at: usize) -> Step {
    let rest = bytes.get(at..).unwrap_or_default();
    if rest.starts_with(b"true") || rest.starts_with(b"null") {
        return Ok(at + 4);
    } else if rest.starts_with(b"false") {
        return Ok(at + 5);
    }
    let sign = usize::from(rest.starts_with(b"-"));
    let is_next = |name: &&str| {
        rest.get(sign..sign + name.len()).is_some_and(|it| it.eq_ignore_ascii_case(name.as_bytes()))
    };
    ["infinity", "inf", "nan"]
        .into_iter()
        .find(is_next)
        .map(|name| at + sign + name.len())
        .ok_or(at)
}
