//! Reading text that is known to be JSON, in place.

use std::borrow::Cow;

/// A value within valid JSON. Its end is looked for only when it is needed.
#[derive(Debug, Clone, Copy)]
pub(super) struct Json<'a> {
    /// The value, and all that follows it in the document.
    onwards: &'a str,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Null,
    Boolean,
    Number,
    Text,
    Array,
    Object,
}

impl<'a> Json<'a> {
    #[inline]
    pub fn of_valid(text: &'a str) -> Self {
        Self { onwards: &text[skip_space(text.as_bytes(), 0)..] }
    }

    pub fn kind(self) -> Kind {
        match self.onwards.as_bytes() {
            [b'"', ..] => Kind::Text,
            [b'[', ..] => Kind::Array,
            [b'{', ..] => Kind::Object,
            [b't' | b'f', ..] => Kind::Boolean,
            [b'n', b'u', ..] => Kind::Null,
            _ => Kind::Number,
        }
    }

    /// DuckDB's name for the type of the value.
    pub fn type_name(self) -> &'static str {
        match self.kind() {
            Kind::Null => "NULL",
            Kind::Boolean => "BOOLEAN",
            Kind::Text => "VARCHAR",
            Kind::Array => "ARRAY",
            Kind::Object => "OBJECT",
            Kind::Number if self.source().parse::<u64>().is_ok() => "UBIGINT",
            Kind::Number if self.source().parse::<i64>().is_ok() => "BIGINT",
            Kind::Number => "DOUBLE",
        }
    }

    /// The number of bytes from the value's start to the document's end.
    pub fn distance_to_end(self) -> usize {
        self.onwards.len()
    }

    /// The value as it was written.
    pub fn source(self) -> &'a str {
        &self.onwards[..value_end(self.onwards.as_bytes(), 0)]
    }

    /// The elements of an array or the members of an object. Other values have none.
    pub fn children(self) -> Children<'a> {
        let kind = self.kind();
        let text = if matches!(kind, Kind::Array | Kind::Object) { self.onwards } else { "[]" };
        Children { text, at: 0, has_keys: kind == Kind::Object }
    }

    /// The first member of an object that has this name.
    #[inline]
    pub fn member(self, name: &str) -> Option<Self> {
        let mut members = (self.kind() == Kind::Object).then(|| self.children())?;
        members.find(|(key, _)| key.is(name)).map(|(_, value)| value)
    }

    /// An element of an array, from 0. A negative index counts from the end.
    pub fn element(self, index: i64) -> Option<Self> {
        let elements = || (self.kind() == Kind::Array).then(|| self.children());
        let index = if index < 0 { index + elements()?.count() as i64 } else { index };
        elements()?.nth(usize::try_from(index).ok()?).map(|(_, value)| value)
    }

    /// The value, if it is a string.
    #[inline]
    pub fn string(self) -> Option<Escaped<'a>> {
        (self.kind() == Kind::Text).then(|| Escaped::at(self.onwards, 0).0)
    }
}

/// Each child with its key, which is empty in an array.
pub(super) struct Children<'a> {
    text: &'a str,
    /// The start of the child that was last given, or 0.
    at: usize,
    has_keys: bool,
}

impl<'a> Iterator for Children<'a> {
    type Item = (Escaped<'a>, Json<'a>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let bytes = self.text.as_bytes();
        let mut at = if self.at == 0 { 0 } else { skip_space(bytes, value_end(bytes, self.at)) };
        if !matches!(bytes.get(at)?, b']' | b'}') {
            at = skip_space(bytes, at + 1);
        }
        if matches!(bytes.get(at)?, b']' | b'}') {
            return None;
        }
        let mut key = Escaped { text: "", has_escapes: false };
        if self.has_keys {
            (key, at) = Escaped::at(self.text, at);
            at = skip_space(bytes, skip_space(bytes, at) + 1);
        }
        self.at = at;
        Some((key, Json { onwards: &self.text[at..] }))
    }
}

/// What stands between the quotes of a string.
#[derive(Debug, Clone, Copy)]
pub(super) struct Escaped<'a> {
    text: &'a str,
    has_escapes: bool,
}

impl<'a> Escaped<'a> {
    #[inline]
    pub fn new(text: &'a str, has_escapes: bool) -> Self {
        Self { text, has_escapes }
    }

    /// The string whose opening quote is at `at`, and the place after its closing one.
    #[inline]
    pub fn at(text: &'a str, at: usize) -> (Self, usize) {
        let (end, has_escapes) = string_end(text.as_bytes(), at);
        (Self { text: &text[at + 1..end - 1], has_escapes }, end)
    }

    #[inline(always)]
    pub fn is(self, plain: &str) -> bool {
        // Keys are too short to repay a call of `memcmp`.
        let is_same = || self.text.bytes().zip(plain.bytes()).all(|(own, other)| own == other);
        match self.has_escapes {
            true => self.unescapes_to(plain),
            false => self.text.len() == plain.len() && is_same(),
        }
    }

    #[cold]
    fn unescapes_to(self, plain: &str) -> bool {
        self.chars().eq(plain.chars())
    }

    /// The text itself, unless it has escapes.
    pub fn as_plain(self) -> Option<&'a str> {
        (!self.has_escapes).then_some(self.text)
    }

    pub fn unescaped(self) -> Cow<'a, str> {
        self.as_plain().map_or_else(|| Cow::Owned(self.chars().collect()), Cow::Borrowed)
    }

    pub fn chars(self) -> impl Iterator<Item = char> {
        let mut rest = self.text;
        std::iter::from_fn(move || {
            let (next, length) = match rest.chars().next()? {
                '\\' => escape(rest.as_bytes(), 0)?,
                plain => (plain, plain.len_utf8()),
            };
            rest = &rest[length..];
            Some(next)
        })
    }
}

#[inline]
pub(super) fn skip_space(bytes: &[u8], mut at: usize) -> usize {
    while matches!(bytes.get(at), Some(b' ' | b'\n' | b'\r' | b'\t')) {
        at += 1;
    }
    at
}

/// The place of the next quote, backslash or control character, or the end. It tests eight bytes at
/// a time: most strings are too short for `memchr` to repay its call.
#[inline]
pub(super) fn plain_run(bytes: &[u8], mut at: usize) -> usize {
    const ONES: u64 = u64::MAX / 255;
    let below = |word: u64, limit: u64| word.wrapping_sub(ONES * limit) & !word & (ONES * 0x80);
    while let Some(chunk) = bytes.get(at..).and_then(<[u8]>::first_chunk) {
        let word = u64::from_le_bytes(*chunk);
        let equal = |byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
        let found = equal(b'"') | equal(b'\\') | below(word, 0x20);
        if found != 0 {
            return at + found.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    while bytes.get(at).is_some_and(|byte| !matches!(byte, b'"' | b'\\' | ..0x20)) {
        at += 1;
    }
    at
}

/// The place after the string that starts at `at`, and whether it has escapes.
#[inline(always)]
fn string_end(bytes: &[u8], at: usize) -> (usize, bool) {
    let (mut at, mut has_escapes) = (plain_run(bytes, at + 1), false);
    while bytes.get(at) == Some(&b'\\') {
        (at, has_escapes) = (plain_run(bytes, at + 2), true);
    }
    (at + 1, has_escapes)
}

/// The place after the value that starts at `at`.
#[inline]
pub(super) fn value_end(bytes: &[u8], mut at: usize) -> usize {
    match bytes.get(at) {
        Some(b'"') => return string_end(bytes, at).0,
        Some(b'[' | b'{') => {}
        _ => {
            while bytes.get(at).is_some_and(|byte| !matches!(byte, b',' | b']' | b'}' | ..=b' ')) {
                at += 1;
            }
            return at;
        }
    }
    let mut depth = 0_usize;
    while let Some(byte) = bytes.get(at) {
        at = if *byte == b'"' { string_end(bytes, at).0 } else { at + 1 };
        match byte {
            b'[' | b'{' => depth += 1,
            b']' | b'}' if depth == 1 => break,
            b']' | b'}' => depth -= 1,
            _ => {}
        }
    }
    at
}

/// The character that the escape at `at` stands for, and the place after it.
pub(super) fn escape(bytes: &[u8], at: usize) -> Option<(char, usize)> {
    let unit = |at: usize| {
        let digits = bytes.get(at..at + 6)?.strip_prefix(b"\\u")?;
        digits.iter().try_fold(0, |unit, &digit| Some(unit * 16 + char::from(digit).to_digit(16)?))
    };
    let plain = match bytes.get(at + 1)? {
        &same @ (b'"' | b'\\' | b'/') => char::from(same),
        b'b' => '\u{8}',
        b'f' => '\u{c}',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        _ => {
            let first = unit(at)?;
            if let Some(whole) = char::from_u32(first) {
                return Some((whole, at + 6));
            }
            let pair = [first as u16, unit(at + 6)? as u16];
            return Some((char::decode_utf16(pair).next()?.ok()?, at + 12));
        }
    };
    Some((plain, at + 2))
}
