//! The options of `read_xlsx`.

use std::ops::RangeInclusive;

use datafusion::common::{Result, ScalarValue};

use super::cell::Cell;
use crate::formats::text::options::{columns, flag, set_each, text, texts};
use crate::formats::text::value_type::ValueType;

const KNOWN: &str = "sheet, range, header, skip, skip_empty, skip_footer, nullstr, types, \
                     all_varchar and ignore_errors";

/// The size of a sheet, in Excel and in LibreOffice.
pub(super) const MAX_ROWS: u32 = 1 << 20;
pub(super) const MAX_COLUMNS: u32 = 1 << 14;

#[derive(Debug, Clone, Default)]
pub(super) struct SheetOptions {
    pub sheet: Option<String>,
    pub range: Option<Area>,
    pub header: Option<bool>,
    pub skip: Option<u32>,
    pub skip_empty: Option<bool>,
    pub skip_footer: Option<bool>,
    pub nulls: Option<Vec<String>>,
    pub types: Vec<(String, ValueType)>,
    pub all_text: bool,
    /// Whether a cell that does not fit the rest of its column is NULL.
    pub ignore_errors: bool,
}

/// Rows and columns, from 0.
#[derive(Debug, Clone)]
pub(super) struct Area {
    pub rows: RangeInclusive<u32>,
    pub columns: RangeInclusive<u32>,
}

impl SheetOptions {
    pub fn parse(given: &[(String, ScalarValue)]) -> Result<Self> {
        let mut options = Self::default();
        set_each(given, "Excel", KNOWN, |name, value| {
            Some(match name {
                "sheet" => text(value).map(|it| options.sheet = Some(it.to_owned())),
                "range" => text(value).and_then(Area::parse).map(|it| options.range = Some(it)),
                "header" => flag(value).map(|it| options.header = Some(it)),
                "skip" => (value.to_string().parse().map(|it| options.skip = Some(it)))
                    .map_err(|_| format!("takes a number of rows, not {value}")),
                "skip_empty" => flag(value).map(|it| options.skip_empty = Some(it)),
                "skip_footer" => flag(value).map(|it| options.skip_footer = Some(it)),
                "nullstr" => texts(value).map(|it| options.nulls = Some(it)),
                "types" => columns(value).map(|it| options.types = it),
                "all_varchar" => flag(value).map(|it| options.all_text = it),
                "ignore_errors" => flag(value).map(|it| options.ignore_errors = it),
                _ => return None,
            })
        })?;
        Ok(options)
    }

    /// Whether a place in the sheet is one that is asked for.
    pub fn includes(&self, row: u32, column: u32) -> bool {
        let top = self.range.as_ref().map_or(0, |area| *area.rows.start());
        row >= top.saturating_add(self.skip.unwrap_or(0))
            && self
                .range
                .as_ref()
                .is_none_or(|it| it.rows.contains(&row) && it.columns.contains(&column))
    }

    /// Whether `nullstr` names this value.
    pub fn is_null(&self, cell: Cell) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| {
            let text = cell.text();
            nulls.iter().any(|null| null == text.trim())
        })
    }
}

impl Area {
    /// Either corner may lack its row or its column, and one corner alone is the top left.
    fn parse(written: &str) -> Result<Self, String> {
        let (first, last) = written.split_once(':').unwrap_or((written, ""));
        let area = corner(first).zip(corner(last)).map(|((top, left), (bottom, right))| Self {
            rows: top.unwrap_or(0)..=bottom.unwrap_or(MAX_ROWS - 1),
            columns: left.unwrap_or(0)..=right.unwrap_or(MAX_COLUMNS - 1),
        });
        area.filter(|area| !first.is_empty() && !area.rows.is_empty() && !area.columns.is_empty())
            .ok_or_else(|| format!("takes cells such as 'B4:E99' or 'B:E', not {written:?}"))
    }
}

/// The row and the column of a reference such as `$B$4`.
fn corner(written: &str) -> Option<(Option<u32>, Option<u32>)> {
    let written = written.trim().replace('$', "").to_ascii_uppercase();
    let digits = written.trim_start_matches(|it: char| it.is_ascii_uppercase());
    let mut letters = written[..written.len() - digits.len()].bytes();
    let column = letters.try_fold(0, |sum: u32, letter| {
        Some(sum * 26 + u32::from(letter - b'A') + 1).filter(|&sum| sum <= MAX_COLUMNS)
    })?;
    let row = match digits {
        "" => 0,
        _ => digits.parse().ok().filter(|row| (1..=MAX_ROWS).contains(row))?,
    };
    Some((row.checked_sub(1), column.checked_sub(1)))
}
