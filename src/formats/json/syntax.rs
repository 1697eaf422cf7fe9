//! Checking JSON text, and finding where a value ends.
//!
//! serde_json would do, but it refuses what files often have: `NaN` and `Infinity` as Python writes
//! them, comments, and a comma before a closing bracket.

use std::borrow::Cow;
use std::ops::Range;

use memchr::{memchr2, memmem};

use super::usual::{Prefix, usual_length};
use crate::formats::text::literal::unquote;
use crate::formats::text::value_type::MAX_DEPTH;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum SyntaxError {
    /// The text ends too soon to tell.
    Incomplete,
    Invalid(&'static str),
    TooDeep,
}

const ONES: u64 = u64::from_ne_bytes([1; 8]);
const HIGH_BITS: u64 = ONES * 0x80;

/// Of a row's first members only, which bounds their memory.
const MAX_PREFIXES: usize = 1024;

type Result<T> = std::result::Result<T, SyntaxError>;

/// Where a key, with its quotes, and its value are in the text of an object.
#[derive(Clone)]
pub(super) struct Member {
    key: Range<usize>,
    has_escape: bool,
    pub value: Range<usize>,
}

impl Member {
    #[inline]
    pub fn key<'a>(&self, object: &'a [u8]) -> Cow<'a, [u8]> {
        match self.has_escape {
            true => unquote(&object[self.key.clone()]),
            false => object[self.key.start + 1..self.key.end - 1].into(),
        }
    }
}

pub(super) struct Scanner<'a> {
    text: &'a [u8],
    /// Whether no more text will follow.
    is_whole: bool,
    /// How far it has read: after an error, to where that is.
    pub at: usize,
    /// The comments that it has passed.
    pub comments: Vec<Range<usize>>,
    /// The bits of all strings that it has passed, and of a few bytes after each.
    string_bits: u64,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a [u8], is_whole: bool) -> Self {
        Self { text, is_whole, at: 0, comments: vec![], string_bits: 0 }
    }

    /// If so, what it has passed is valid UTF-8 but for comments.
    pub fn is_surely_ascii(&self) -> bool {
        self.string_bits & HIGH_BITS == 0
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

    /// Moves past a value, and notes its members if it is an object. `members` starts out empty.
    pub fn row(&mut self, members: &mut Vec<Member>, prefixes: &mut Vec<Prefix>) -> Result<()> {
        if self.peek()? != b'{' {
            return self.value(0);
        }
        loop {
            let known = self.usual_members(members, prefixes);
            let (key, has_escape) = match known {
                Some(key) => (key, false),
                None => match self.next_key(members.len(), prefixes)? {
                    Some(key) => key,
                    None => break,
                },
            };
            let first = self.peek()?;
            let start = self.at;
            match first {
                b'"' => self.string().map(drop)?,
                b'{' | b'[' => self.value(1)?,
                _ => self.word()?,
            }
            members.push(Member { key, has_escape, value: start..self.at });
        }
        self.at += 1;
        Ok(())
    }

    /// Moves past members for as long as they have the known prefixes and usual values. If it stops
    /// after a prefix, it returns where the key is.
    #[inline(always)]
    fn usual_members(
        &mut self,
        members: &mut Vec<Member>,
        prefixes: &[Prefix],
    ) -> Option<Range<usize>> {
        let (text, mut at) = (self.text, self.at);
        for prefix in prefixes.get(members.len()..)? {
            if !prefix.starts(&text[at..]) {
                break;
            }
            let (key, start) = (at + prefix.key.start..at + prefix.key.end, at + prefix.length);
            let Some(length) = usual_length(&text[start..]) else {
                self.at = start;
                return Some(key);
            };
            at = start + length;
            members.push(Member { key, has_escape: false, value: start..at });
        }
        self.at = at;
        None
    }

    /// Moves up to the value of the member at `index`, whose prefix it notes, or else up to the brace
    /// that closes the object.
    #[inline(always)]
    fn next_key(
        &mut self,
        index: usize,
        prefixes: &mut Vec<Prefix>,
    ) -> Result<Option<(Range<usize>, bool)>> {
        let (from, comments) = (self.at, self.comments.len());
        if index == 0 {
            self.at += 1;
        } else if !self.has_more(b'}')? {
            return Ok(None);
        }
        if !self.next_is(b'"') && self.peek()? == b'}' {
            return Ok(None);
        }
        let (key, has_escape) = self.key()?;
        self.peek()?;
        let is_plain = !has_escape && self.comments.len() == comments;
        let prefix =
            Prefix::new(&self.text[from..], self.at - from, key.start - from..key.end - from);
        let prefix = prefix.filter(|_| is_plain).unwrap_or(Prefix::NONE);
        match prefixes.get_mut(index) {
            Some(old) => *old = prefix,
            None if index < MAX_PREFIXES => prefixes.push(prefix),
            None => {}
        }
        Ok(Some((key, has_escape)))
    }

    #[inline(always)]
    fn next_is(&self, byte: u8) -> bool {
        self.text.get(self.at) == Some(&byte)
    }

    /// Moves past a value that lies within `depth` others.
    pub fn value(&mut self, depth: usize) -> Result<()> {
        let close = match self.peek()? {
            _ if depth > MAX_DEPTH => return Err(SyntaxError::TooDeep),
            b'"' => return self.string().map(drop),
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
            if !self.has_more(close)? {
                break;
            }
        }
        self.at += 1;
        Ok(())
    }

    /// Moves past a comma, or up to `close`.
    #[inline(always)]
    fn has_more(&mut self, close: u8) -> Result<bool> {
        match if self.next_is(b',') { b',' } else { self.peek()? } {
            b',' => self.at += 1,
            byte if byte == close => return Ok(false),
            _ => return Err(SyntaxError::Invalid("expected a comma or a closing bracket")),
        }
        Ok(true)
    }

    /// Moves past a key and its colon. Returns where it is, and whether it has an escape.
    #[inline(always)]
    fn key(&mut self) -> Result<(Range<usize>, bool)> {
        if !self.next_is(b'"') && self.peek()? != b'"' {
            return Err(SyntaxError::Invalid("a key must be in double quotes"));
        }
        let (start, has_escape) = (self.at, self.string()?);
        let key = start..self.at;
        if !self.next_is(b':') && self.peek()? != b':' {
            return Err(SyntaxError::Invalid("expected a colon"));
        }
        self.at += 1;
        Ok((key, has_escape))
    }

    /// Returns whether it has an escape.
    #[inline(always)]
    fn string(&mut self) -> Result<bool> {
        self.at += 1;
        self.skip_plain_text();
        let has_escape = !self.next_is(b'"');
        while !self.next_is(b'"') {
            self.at += escape_length(self.rest())?;
            self.skip_plain_text();
        }
        self.at += 1;
        Ok(has_escape)
    }

    /// Moves to a quote, a backslash, a control character or the end, eight bytes at a time.
    #[inline(always)]
    fn skip_plain_text(&mut self) {
        // It has the high bit of the first byte that is less than `limit`, and of no earlier one.
        let below = |word: u64, limit: u8| word.wrapping_sub(ONES * u64::from(limit)) & !word;
        let equal = |word: u64, byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
        loop {
            let word = match self.rest().first_chunk() {
                Some(word) => u64::from_le_bytes(*word),
                None => self.rest().iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
            };
            self.string_bits |= word;
            let special = (below(word, b' ') | equal(word, b'"') | equal(word, b'\\')) & HIGH_BITS;
            if special != 0 {
                self.at += special.trailing_zeros() as usize / 8;
                return;
            }
            self.at += 8;
        }
    }

    /// A number, or a word such as `null`.
    #[inline(always)]
    fn word(&mut self) -> Result<()> {
        let rest = self.rest();
        let digits = |from: usize| rest[from..].iter().take_while(|it| it.is_ascii_digit()).count();
        let mut end = digits(0);
        let mut is_plain = end == 1 || end > 1 && rest[0] != b'0';
        if rest.get(end) == Some(&b'.') {
            let places = digits(end + 1);
            (end, is_plain) = (end + 1 + places, is_plain && places > 0);
        } else if rest.starts_with(b"null") {
            (end, is_plain) = (4, true);
        }
        if !is_plain || !matches!(rest.get(end), Some(b',' | b'}' | b']')) {
            return self.any_word();
        }
        self.at += end;
        Ok(())
    }

    fn any_word(&mut self) -> Result<()> {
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

/// The length of the escape at the start of `text`, which is within a string and is no plain text.
fn escape_length(text: &[u8]) -> Result<usize> {
    match text {
        [] | [b'\\'] => Err(SyntaxError::Incomplete),
        [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => Ok(2),
        [b'\\', ..] => unicode_escape_length(text),
        _ => Err(SyntaxError::Invalid("a string has a line break or a raw tab")),
    }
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
