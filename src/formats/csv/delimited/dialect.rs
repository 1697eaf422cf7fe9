//! How fields are separated and quoted.

use memchr::{memchr, memchr_iter, memchr2};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Dialect {
    /// `None` in a file of one column.
    pub delimiter: Option<u8>,
    pub quote: Option<u8>,
    /// Within quotes, it protects a quote or itself. A doubled quote is understood regardless.
    pub escape: Option<u8>,
    /// Whether a space follows each delimiter.
    pub padded: bool,
    /// Outside quotes, it starts a comment that runs to the end of the line.
    pub comment: Option<u8>,
    /// What ends a row, if no line break does. It changes places with the line feed as the text is
    /// read, so the tokenizers need not know of it, and changes back within values.
    pub terminator: Option<u8>,
}

impl Dialect {
    /// One value a line, as it stands.
    pub const PLAIN: Self = Self {
        delimiter: None,
        quote: None,
        escape: None,
        padded: false,
        comment: None,
        terminator: None,
    };

    pub fn swap_terminator(&self, text: &mut [u8]) {
        let Some(terminator) = self.terminator else { return };
        for byte in text.iter_mut().filter(|byte| **byte == terminator || **byte == b'\n') {
            *byte ^= terminator ^ b'\n';
        }
    }

    pub fn has_comment(&self, text: &[u8]) -> bool {
        self.comment.is_some_and(|comment| memchr(comment, text).is_some())
    }

    /// Whether a row is nothing but a comment.
    pub fn is_comment(&self, row: &[u8]) -> bool {
        self.comment.is_some() && row.iter().copied().find(|&byte| byte != b' ') == self.comment
    }

    /// A comment is tokenized as the end of the row's last field.
    pub fn without_comment<'a>(&self, field: &'a [u8]) -> &'a [u8] {
        let Some(comment) = self.comment else { return field };
        let close = |open| Some(open + 1 + self.closing_quote(&field[open + 1..])?);
        let from = self.opening_quote(field).and_then(close).unwrap_or(0);
        memchr(comment, &field[from..]).map_or(field, |at| &field[..from + at])
    }

    /// Where the opening quote of the field at the start of `text` is, if it has one.
    pub fn opening_quote(&self, text: &[u8]) -> Option<usize> {
        let at = if self.padded { text.iter().position(|&byte| byte != b' ')? } else { 0 };
        (*text.get(at)? == self.quote?).then_some(at)
    }

    /// Whether the two bytes at the start of `text`, which is within quotes, stand for the second.
    fn is_escape(&self, text: &[u8]) -> bool {
        let [first, second, ..] = *text else { return false };
        let (first, second) = (Some(first), Some(second));
        (first == self.quote || first == self.escape) && (second == self.quote || second == first)
    }

    /// Where the closing quote is in `text`, which starts within quotes.
    pub fn closing_quote(&self, text: &[u8]) -> Option<usize> {
        let quote = self.quote?;
        let mut at = 0;
        loop {
            at += memchr2(quote, self.escape.unwrap_or(quote), &text[at..])?;
            match self.is_escape(&text[at..]) {
                true => at += 2,
                false if text[at] == quote => return Some(at),
                false => at += 1,
            }
        }
    }

    /// The value of a field. One that only begins with a quoted word is taken as it stands.
    pub fn unquote<'a>(&self, field: &'a [u8], is_first: bool) -> Unquoted<'a> {
        let field = self.without_comment(field);
        let is_padded = self.padded && !is_first && field.first() == Some(&b' ');
        let bare = Unquoted::Within(usize::from(is_padded)..field.len());
        let Some(open) = self.opening_quote(field) else { return bare };
        let inner = &field[open + 1..];
        let is_mark = |byte: &u8| Some(*byte) == self.quote || Some(*byte) == self.escape;
        if inner
            .split_last()
            .is_some_and(|(&last, text)| Some(last) == self.quote && !text.iter().any(is_mark))
        {
            return Unquoted::Within(open + 1..field.len() - 1);
        }
        match self.closing_quote(inner) {
            Some(close) if inner[close + 1..].iter().all(|&byte| byte == b' ') => {
                Unquoted::Escaped(&inner[..close])
            }
            _ => bare,
        }
    }

    pub fn unescape(&self, mut text: &[u8], value: &mut Vec<u8>) {
        while !text.is_empty() {
            let at = usize::from(self.is_escape(text));
            value.push(text[at]);
            text = &text[at + 1..];
        }
    }

    pub fn value(&self, field: &[u8], is_first: bool) -> Vec<u8> {
        let mut value = match self.unquote(field, is_first) {
            Unquoted::Within(range) => field[range].to_vec(),
            Unquoted::Escaped(text) => {
                let mut value = Vec::new();
                self.unescape(text, &mut value);
                value
            }
        };
        self.swap_terminator(&mut value);
        value
    }

    /// Whether a row is only delimiters, blanks, zeros that pad a file, or DOS's mark of its end.
    pub fn is_blank(&self, row: &[u8]) -> bool {
        row.iter()
            .all(|&byte| matches!(byte, b' ' | b'\t' | 0 | 0x1a) || Some(byte) == self.delimiter)
    }
}

pub enum Unquoted<'a> {
    /// The value is this range of the field.
    Within(std::ops::Range<usize>),
    /// The value is this text, once unescaped.
    Escaped(&'a [u8]),
}

#[inline]
pub fn is_break(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

/// Where the next line starts, given where a line break starts.
#[inline]
pub fn after_break(text: &[u8], at: usize) -> usize {
    if text[at] == b'\r' && text.get(at + 1) == Some(&b'\n') { at + 2 } else { at + 1 }
}

/// The length of the whole lines in `text`, where more may follow: a last CR may be half a CRLF.
pub fn whole_lines(text: &[u8]) -> usize {
    let text = text.strip_suffix(b"\r").unwrap_or(text);
    memchr::memrchr2(b'\n', b'\r', text).map_or(0, |at| at + 1)
}

pub fn count_breaks(text: &[u8]) -> u64 {
    let lone_returns = memchr_iter(b'\r', text).filter(|at| text.get(at + 1) != Some(&b'\n'));
    (memchr_iter(b'\n', text).count() + lone_returns.count()) as u64
}
