//! Values as people read them: one line of printable text, measured in terminal columns.

use std::borrow::Cow;
use std::io;

use unicode_segmentation::UnicodeSegmentation;
use unicode_width::UnicodeWidthStr;

use crate::formats::values::column::Value;
use crate::formats::values::notation::Notation;
use crate::formats::values::printable::printable;

pub(crate) const ELLIPSIS: &str = "…";

/// Appends the value. Text is quoted where it would pass for NULL or hide its outer spaces.
pub(crate) fn write_readable(
    notation: Notation,
    value: Value<'_>,
    out: &mut String,
) -> io::Result<()> {
    match value {
        Value::Text(text) if text == "NULL" || text.starts_with(' ') || text.ends_with(' ') => {
            notation.write(value, out)
        }
        _ => notation.write_bare(value, out),
    }
}

#[derive(Default)]
pub(crate) struct Cell {
    text: String,
    /// Whether `text` is only the start of the value.
    partial: bool,
    /// The length of a list or map.
    items: Option<usize>,
    pub is_null: bool,
}

impl Cell {
    /// More than any terminal line shows, and far less than a list may hold.
    const MAX_BYTES: usize = 2048;

    pub fn new(value: Value<'_>) -> io::Result<Self> {
        let mut text = String::new();
        write_readable(Notation::READABLE.stopping_after(Self::MAX_BYTES), value, &mut text)?;
        let partial = text.len() >= Self::MAX_BYTES;
        text.truncate(text.floor_char_boundary(Self::MAX_BYTES));
        let items = match value {
            Value::List(_, span) | Value::Map(_, span) => Some(span.len),
            _ => None,
        };
        Ok(Self { partial, items, is_null: matches!(value, Value::Null), ..Self::label(&text) })
    }

    pub fn label(text: &str) -> Self {
        Self { text: printable(text).into_owned(), ..Self::default() }
    }

    pub fn width(&self) -> usize {
        self.text.width() + usize::from(self.partial)
    }

    /// The text in at most `width` columns. What is cut is marked, and a list says its length.
    pub fn shortened(&self, width: usize) -> Cow<'_, str> {
        if !self.partial && self.width() <= width {
            return Cow::Borrowed(&self.text);
        }
        let count = self.items.map(|items| format!(" ({})", counted(items, "item")));
        let count = count.filter(|count| count.len() < width).unwrap_or_default();
        let mut start = prefix(&self.text, width.saturating_sub(count.len() + 1));
        if self.items.is_some() {
            start = whole_items(start).unwrap_or(start);
        }
        Cow::Owned(format!("{start}{ELLIPSIS}{count}"))
    }
}

/// The longest start of `text` that fits `width` columns and splits no character from its accents.
fn prefix(text: &str, width: usize) -> &str {
    let mut used = 0;
    let overflow = text.grapheme_indices(true).find(|(_, grapheme)| {
        used += grapheme.width();
        used > width
    });
    overflow.map_or(text, |(end, _)| &text[..end])
}

/// The start of a list's text up to its last whole item: half a number reads as another number.
fn whole_items(start: &str) -> Option<&str> {
    let (mut depth, mut in_text, mut end) = (0, false, None);
    let mut bytes = start.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'\\' => drop(bytes.next()),
            b'"' => in_text = !in_text,
            _ if in_text => {}
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth -= 1,
            b' ' if depth == 1 && start[..at].ends_with(',') => end = Some(at + 1),
            _ => {}
        }
    }
    end.map(|end| &start[..end])
}

#[derive(Clone, Copy)]
pub(crate) enum Align {
    Left,
    Right,
}

impl Align {
    /// `text` padded with spaces to `width` terminal columns.
    pub fn pad(self, text: &str, width: usize) -> String {
        let padding = " ".repeat(width.saturating_sub(text.width()));
        match self {
            Self::Left => format!("{text}{padding}"),
            Self::Right => format!("{padding}{text}"),
        }
    }
}

/// "1 row", "20 rows".
fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// "20 rows", or "2000 rows (40 shown)".
pub(crate) fn shown_of(shown: usize, total: usize, noun: &str) -> String {
    let all = counted(total, noun);
    if shown < total { format!("{all} ({shown} shown)") } else { all }
}
