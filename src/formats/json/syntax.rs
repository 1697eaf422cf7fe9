//! Checking JSON text, and finding where a value ends.
//!
//! serde_json would do, but it refuses what files often have: `NaN` and `Infinity` as Python writes
//! them, comments, and a comma before a closing bracket.

use std::ops::Range;

use memchr::{memchr2, memmem};

use crate::formats::text::value_type::MAX_DEPTH;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum SyntaxError {
    /// The text ends too soon to tell.
    Incomplete,
    Invalid(&'static str),
    TooDeep,
}

type Result<T> = std::result::Result<T, SyntaxError>;

pub(super) struct Scanner<'a> {
    text: &'a [u8],
    /// Whether no more text will follow.
    is_whole: bool,
    /// How far it has read: after an error, to where that is.
    pub at: usize,
    /// The comments that it has passed.
    pub comments: Vec<Range<usize>>,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a [u8], is_whole: bool) -> Self {
        Self { text, is_whole, at: 0, comments: vec![] }
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    /// Moves past white space and comments, and returns the byte after them.
    #[inline]
    pub fn peek(&mut self) -> Result<u8> {
        loop {
            match *self.text.get(self.at).ok_or(SyntaxError::Incomplete)? {
                b' ' | b'\t' | b'\r' | b'\n' => self.at += 1,
                b'/' | b'#' | b'`' => self.comment()?,
                byte => return Ok(byte),
            }
        }
    }

    /// The fence that Markdown puts around code counts as a comment too.
    #[cold]
    fn comment(&mut self) -> Result<()> {
        let rest = self.rest();
        let length = match rest {
            [b'/', b'*', inner @ ..] => memmem::find(inner, b"*/").map(|end| end + 4),
            [b'/', b'/', ..] | [b'#', ..] | [b'`', b'`', ..] => {
                memchr2(b'\n', b'\r', rest).or(self.is_whole.then_some(rest.len()))
            }
            [_] if !self.is_whole => None,
            _ => return Err(SyntaxError::Invalid("expected a value")),
        };
        let end = self.at + length.ok_or(SyntaxError::Incomplete)?;
        self.comments.push(self.at..end);
        self.at = end;
        Ok(())
    }

    /// Moves past a value that lies within `depth` others.
    pub fn value(&mut self, depth: usize) -> Result<()> {
        let close = match self.peek()? {
            _ if depth > MAX_DEPTH => return Err(SyntaxError::TooDeep),
            b'"' => return self.string(),
            b'{' => b'}',
            b'[' => b']',
            _ => return self.word(),
        };
        self.at += 1;
        while self.peek()? != close {
            if close == b'}' {
                self.key()?;
            }
            self.value(depth + 1)?;
            match self.peek()? {
                b',' => self.at += 1,
                byte if byte == close => break,
                _ => return Err(SyntaxError::Invalid("expected a comma or a closing bracket")),
            }
        }
        self.at += 1;
        Ok(())
    }

    fn key(&mut self) -> Result<()> {
        if self.peek()? != b'"' {
            return Err(SyntaxError::Invalid("a key must be in double quotes"));
        }
        self.string()?;
        if self.peek()? != b':' {
            return Err(SyntaxError::Invalid("expected a colon"));
        }
        self.at += 1;
        Ok(())
    }

    fn string(&mut self) -> Result<()> {
        self.at += 1;
        loop {
            let is_special = |&byte: &u8| byte == b'"' || byte == b'\\' || byte < b' ';
            self.at += self.rest().iter().position(is_special).ok_or(SyntaxError::Incomplete)?;
            self.at += match self.rest() {
                [b'"', ..] => break,
                [b'\\'] => return Err(SyntaxError::Incomplete),
                [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 2,
                [b'\\', ..] => unicode_escape_length(self.rest())?,
                _ => return Err(SyntaxError::Invalid("a string has a line break or a raw tab")),
            };
        }
        self.at += 1;
        Ok(())
    }

    /// A number, or a word such as `null`.
    fn word(&mut self) -> Result<()> {
        let word = word_at(self.rest());
        if word.len() == self.rest().len() && !self.is_whole {
            return Err(SyntaxError::Incomplete);
        }
        let is_known = matches!(
            word,
            b"null" | b"true" | b"false" | b"NaN" | b"Infinity" | b"-Infinity" | b"-NaN"
        );
        if !is_known && !is_number(word) {
            return Err(SyntaxError::Invalid("expected a value"));
        }
        self.at += word.len();
        Ok(())
    }
}

/// The number or the word at the start of `text`.
pub(super) fn word_at(text: &[u8]) -> &[u8] {
    let is_part = |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.');
    &text[..text.iter().take_while(is_part).count()]
}

fn is_number(word: &[u8]) -> bool {
    fn after_digits(text: &[u8]) -> Option<&[u8]> {
        let count = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then(|| &text[count..])
    }
    let rest = match word.strip_prefix(b"-").unwrap_or(word) {
        [b'0', rest @ ..] => Some(rest),
        digits => after_digits(digits),
    };
    let rest = match rest {
        Some([b'.', fraction @ ..]) => after_digits(fraction),
        rest => rest,
    };
    let rest = match rest {
        Some([b'e' | b'E', b'+' | b'-', power @ ..] | [b'e' | b'E', power @ ..]) => {
            after_digits(power)
        }
        rest => rest,
    };
    rest.is_some_and(<[u8]>::is_empty)
}

/// The length of the `\uXXXX` at the start of `text`, or of the surrogate pair that it begins.
fn unicode_escape_length(text: &[u8]) -> Result<usize> {
    const LENGTH: usize = 6;
    const HALF: SyntaxError = SyntaxError::Invalid("a string has half of a surrogate pair");
    let unit = |at: usize| {
        let escape = &text[at..text.len().min(at + LENGTH)];
        let digits = &escape[escape.len().min(2)..];
        if !b"\\u".starts_with(&escape[..escape.len() - digits.len()])
            || !digits.iter().all(u8::is_ascii_hexdigit)
        {
            return Err(SyntaxError::Invalid("a backslash in a string starts no valid escape"));
        }
        let values = digits.iter().filter_map(|&digit| char::from(digit).to_digit(16));
        let unit = values.fold(0, |unit, digit| unit << 4 | digit);
        if escape.len() == LENGTH { Ok(unit) } else { Err(SyntaxError::Incomplete) }
    };
    match unit(0)? {
        0xd800..=0xdbff => match unit(LENGTH) {
            Ok(0xdc00..=0xdfff) => Ok(2 * LENGTH),
            Err(SyntaxError::Incomplete) => Err(SyntaxError::Incomplete),
            _ => Err(HALF),
        },
        0xdc00..=0xdfff => Err(HALF),
        _ => Ok(LENGTH),
    }
}
