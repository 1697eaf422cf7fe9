//! A file's first or last rows, with what dialect detection needs to know of each.

use std::ops::Range;

use super::dialect::Dialect;
use super::tokens::{Tokens, fields};
use crate::formats::text::datetime::{YEARS, resembles_date};
use crate::formats::text::number::{Number, special};
use crate::formats::text::spellings::{Spellings, boolean, is_null_marker, is_placeholder};

/// Only this many columns are looked at, which bounds the work on a very wide file.
const CLASSIFIED_COLUMNS: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CellClass {
    Missing,
    /// A mark for no value, such as `-`.
    Placeholder,
    Text,
    Boolean,
    Date,
    Number {
        /// Its value without any fraction.
        whole: i64,
        has_fraction: bool,
    },
}

impl CellClass {
    fn of(cell: &[u8]) -> Self {
        if cell.is_empty() || is_null_marker(cell) || special(cell).is_some() {
            Self::Missing
        } else if let Some(number) = any_number(cell) {
            Self::Number {
                whole: number.float() as i64,
                has_fraction: number.float().fract() != 0.0,
            }
        } else if resembles_date(cell) {
            Self::Date
        } else if boolean(cell).is_some() {
            Self::Boolean
        } else if is_placeholder(cell) {
            Self::Placeholder
        } else {
            Self::Text
        }
    }

    pub fn is_typed(self) -> bool {
        matches!(self, Self::Boolean | Self::Date | Self::Number { .. })
    }

    pub fn has_value(self) -> bool {
        !matches!(self, Self::Missing | Self::Placeholder)
    }

    pub fn year(self) -> Option<i64> {
        let Self::Number { whole, has_fraction: false } = self else { return None };
        YEARS.contains(&whole).then_some(whole)
    }
}

pub fn any_number(cell: &[u8]) -> Option<Number<'_>> {
    Spellings::default().number_styles().into_iter().find_map(|style| Number::parse(cell, style))
}

/// Whether a line is written as a comment. `#1` and `#ff0000` are not, as they may be values.
pub fn looks_like_comment(line: &[u8]) -> bool {
    matches!(line, [b'#'] | [b'#', b' ' | b'#' | b'\r' | b'\n', ..])
}

/// Whether a line is what Markdown puts around code, as a table pasted from a page may have.
pub fn is_fence(line: &[u8]) -> bool {
    line.starts_with(b"```")
}

/// A row that is not empty.
#[derive(Debug)]
pub struct SampleRow {
    /// Its number among all rows, the empty ones too.
    pub row: usize,
    pub text: Range<usize>,
    pub first_cell: Vec<u8>,
    pub fields: usize,
    /// The fields that hold a quote without being quoted: a sign of the wrong delimiter.
    pub cut_quotes: usize,
    /// The fields up to the last that is not empty.
    pub extent: usize,
    pub filled: usize,
    pub classes: Vec<CellClass>,
    pub follows_gap: bool,
    pub is_comment: bool,
    /// Whether it starts with `#`, or is a `Label:` with its value.
    pub is_note: bool,
    /// Whether a space follows each of its delimiters, as in a sentence, though not in the file.
    pub is_prose: bool,
}

impl SampleRow {
    pub fn read(text: &[u8], tokens: &Tokens, dialect: &Dialect, most: usize) -> Vec<Self> {
        let (mut lines, mut follows_gap) = (Vec::new(), false);
        for (row, (start, ends)) in tokens.rows(text).enumerate() {
            let range = start..ends[ends.len() - 1] as usize;
            let written = &text[range.clone()];
            if lines.len() == most {
                break;
            } else if dialect.is_blank(written) {
                follows_gap = !lines.is_empty();
                continue;
            } else if dialect.is_comment(written) {
                continue;
            }
            let mut later = fields(text, start, ends).skip(1).filter_map(<[u8]>::first).peekable();
            let mut line = Self {
                row,
                text: range,
                first_cell: vec![],
                fields: ends.len(),
                cut_quotes: 0,
                extent: 0,
                filled: 0,
                classes: vec![],
                follows_gap: std::mem::take(&mut follows_gap),
                is_comment: looks_like_comment(written),
                is_note: text[start] == b'#'
                    || (ends.len() == 2 && text[start..ends[0] as usize].ends_with(b":")),
                is_prose: !dialect.padded && later.peek().is_some() && later.all(|&it| it == b' '),
            };
            for (at, field) in fields(text, start, ends).enumerate() {
                let value = dialect.value(field, at == 0);
                let has_quote = dialect.quote.is_some_and(|quote| value.contains(&quote));
                line.cut_quotes += usize::from(has_quote && value.len() + 1 >= field.len());
                let value = value.trim_ascii();
                if !value.is_empty() {
                    (line.extent, line.filled) = (at + 1, line.filled + 1);
                }
                if at == 0 {
                    line.first_cell = value.to_vec();
                }
                if at < CLASSIFIED_COLUMNS {
                    line.classes.push(CellClass::of(value));
                }
            }
            // A spreadsheet that saves a comment again may put it in quotes.
            if line.filled == 1 && looks_like_comment(&line.first_cell) {
                (line.is_comment, line.is_note) = (true, true);
            }
            lines.push(line);
        }
        lines
    }

    pub fn typed(&self) -> usize {
        self.classes.iter().filter(|class| class.is_typed()).count()
    }
}
