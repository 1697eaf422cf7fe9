//! A column's type, from the types of its cells.

use arrow::datatypes::{DataType, IntervalUnit, TimeUnit};

use super::cell::{Cell, DAY_MILLIS};
use super::options::SheetOptions;
use crate::formats::text::cell::excerpt;
use crate::formats::text::spellings::is_null_marker;

/// Up to here a double holds every whole number.
const MAX_EXACT: f64 = (1_u64 << 53) as f64;

/// The kinds of cell that can share a column without making it text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Text,
    Boolean,
    Time,
    Date,
    Number,
}

impl Kind {
    const ALL: [Self; 5] = [Self::Text, Self::Boolean, Self::Time, Self::Date, Self::Number];

    pub fn of(cell: Cell) -> Self {
        match cell {
            Cell::Text(_) => Self::Text,
            Cell::Boolean(_) => Self::Boolean,
            Cell::Time(_) | Cell::Duration(_) => Self::Time,
            Cell::Timestamp(_) => Self::Date,
            Cell::Number(_) => Self::Number,
        }
    }

    fn plural(self) -> &'static str {
        ["text", "booleans", "times", "dates", "numbers"][self as usize]
    }
}

/// Whether a cell stands for NULL, in a column that is not text.
pub(super) fn is_missing(cell: Cell, options: &SheetOptions) -> bool {
    let Cell::Text(text) = cell else { return false };
    text.trim().is_empty() || options.nulls.is_none() && is_null_marker(text.trim().as_bytes())
}

#[derive(Debug, Clone, Default)]
pub(super) struct Profile {
    counts: [u32; 5],
    /// The row and the start of the first cell of each kind.
    firsts: [Option<(u32, String)>; 5],
    missing: u32,
    has_fraction: bool,
    has_time_of_day: bool,
    has_duration: bool,
    /// Whether some text is not simply a number's digits. `007` is a code, and so counts.
    has_words: bool,
}

impl Profile {
    pub fn observe(&mut self, row: u32, cell: Cell, options: &SheetOptions) {
        if is_missing(cell, options) {
            self.missing += 1;
            return;
        }
        let kind = Kind::of(cell) as usize;
        self.counts[kind] += 1;
        self.firsts[kind].get_or_insert_with(|| (row, excerpt(cell.text().as_bytes())));
        match cell {
            Cell::Number(it) => self.has_fraction |= it.fract() != 0.0 || it.abs() > MAX_EXACT,
            Cell::Timestamp(millis) => self.has_time_of_day |= millis % DAY_MILLIS != 0,
            Cell::Duration(_) => self.has_duration = true,
            Cell::Text(text) if !self.has_words => {
                let is_code = matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..] | [b'+', ..]);
                self.has_words = is_code || !text.trim().parse().is_ok_and(f64::is_finite);
            }
            _ => {}
        }
    }

    pub fn is_empty(&self) -> bool {
        self.missing == 0 && self.counts == [0; 5]
    }

    /// The column's type, and anything that the user should know of it, with the row that shows it.
    pub fn decide(&self, options: &SheetOptions) -> (DataType, Option<(String, u32)>) {
        let count = |kind: Kind| self.counts[kind as usize];
        let usual = Kind::ALL.into_iter().max_by_key(|&kind| count(kind)).unwrap_or(Kind::Text);
        let others = Kind::ALL.into_iter().filter(|&kind| kind != usual);
        let odd = others.filter_map(|kind| self.firsts[kind as usize].as_ref()).min();
        if options.all_text || count(usual) == 0 {
            return (DataType::Utf8View, None);
        }
        let data_type = match usual {
            Kind::Text => {
                let remark =
                    "its numbers are stored as text, so it is text; set types to change that";
                let first = self.firsts[usual as usize].as_ref().filter(|_| !self.has_words);
                return (DataType::Utf8View, first.map(|(row, _)| (remark.to_owned(), *row)));
            }
            Kind::Boolean => DataType::Boolean,
            Kind::Time if self.has_duration => DataType::Interval(IntervalUnit::MonthDayNano),
            Kind::Time => DataType::Time64(TimeUnit::Nanosecond),
            Kind::Date if self.has_time_of_day => DataType::Timestamp(TimeUnit::Microsecond, None),
            Kind::Date => DataType::Date32,
            Kind::Number if self.has_fraction => DataType::Float64,
            Kind::Number => DataType::Int64,
        };
        let Some((row, shown)) = odd else { return (data_type, None) };
        if options.ignore_errors {
            let cells = self.counts.iter().sum::<u32>() - count(usual);
            let remark = format!(
                "ignore_errors made {cells} of its cells NULL, of which {shown} is the first"
            );
            return (data_type, Some((remark, *row)));
        }
        let remark = format!(
            "it would be {} but for {shown}, so it is text; set nullstr, types or ignore_errors to change that",
            usual.plural()
        );
        (DataType::Utf8View, Some((remark, *row)))
    }
}
