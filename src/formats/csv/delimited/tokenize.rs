//! Finding where fields end.
//!
//! `simd` does it 64 bytes at a time for text whose quotes are where RFC 4180 puts them. The
//! exact tokenizer here takes any text, and runs when that one gives up.

use memchr::{memchr, memchr2};

use super::dialect::{Dialect, after_break, is_break};
use super::simd;
use super::tokens::{Stop, Tokens};

impl Tokens {
    /// Tokenizes `text`, which starts at the start of a row and ends with a line break.
    pub fn read(&mut self, text: &[u8], dialect: &Dialect) {
        let has_escapes = dialect.escape.is_some_and(|escape| memchr(escape, text).is_some());
        if has_escapes || dialect.has_comment(text) || !simd::tokenize(text, dialect, self) {
            self.read_exactly(text, dialect);
        }
    }

    pub fn read_exactly(&mut self, text: &[u8], dialect: &Dialect) {
        self.ends.clear();
        (self.rows, self.length, self.has_quotes, self.stop) = (0, 0, false, None);
        let (mut at, mut whole_fields) = (0, 0);
        while at < text.len() {
            let end = match self.field_end(&text[at..], dialect) {
                Ok(length) => at + length,
                Err(is_stray) => {
                    self.stop = Some(Stop { field: self.ends.len() - whole_fields, is_stray });
                    break;
                }
            };
            self.ends.push(end as u32);
            at = after_break(text, end);
            if is_break(text[end]) {
                (self.rows, self.length, whole_fields) = (self.rows + 1, at, self.ends.len());
            }
        }
        self.ends.truncate(whole_fields);
    }

    /// The length of the field at the start of `text`, or whether it fails on a stray quote.
    fn field_end(&mut self, text: &[u8], dialect: &Dialect) -> Result<usize, bool> {
        let delimiter = dialect.delimiter.unwrap_or(b'\n');
        let comment = dialect.comment.unwrap_or(b'\n');
        let end_from = |at: usize| {
            let is_end = |&byte: &u8| byte == delimiter || byte == comment || is_break(byte);
            let end = at + text[at..].iter().position(is_end).ok_or(false)?;
            match Some(text[end]) == dialect.comment {
                true => memchr2(b'\n', b'\r', &text[end..]).map(|length| end + length).ok_or(false),
                false => Ok(end),
            }
        };
        let Some(open) = dialect.opening_quote(text) else { return end_from(0) };
        self.has_quotes = true;
        let close = open + 1 + dialect.closing_quote(&text[open + 1..]).ok_or(false)?;
        let end = end_from(close + 1)?;
        // `"Weird Al" Yankovic` is a plain value. But after a line break, such a quote is more
        // likely to have swallowed rows, and after a backslash, to be meant as escaped.
        let goes_on = text[close + 1..end]
            .iter()
            .take_while(|&&byte| byte != comment)
            .any(|&byte| byte != b' ');
        if goes_on && (text[close - 1] == b'\\' || memchr2(b'\n', b'\r', &text[..close]).is_some())
        {
            return Err(true);
        }
        Ok(end)
    }
}
