//! Finding the table on a sheet: its title, header and footer.
//!
//! The rules are those for CSV files. So the first and last rows are written as CSV, for its sniffer.

use std::io::{self, Cursor, Read};
use std::ops::Range;

use super::cell::Cell;
use super::options::SheetOptions;
use super::store::Row;
use crate::formats::csv::delimited::{self, Content, SniffOptions};
use crate::formats::csv::{lines_were, skipped_footer};
use crate::formats::text::encoding::Charset;

/// How many rows are looked at from each end. A longer title or footer is taken for data.
pub(super) const SAMPLED_ROWS: usize = 64;

/// The sniffer classifies no more columns than this, and needs only the start of a long cell.
const SAMPLED_COLUMNS: u32 = 256;
const SAMPLED_CHARACTERS: usize = 200;

pub(super) struct Layout {
    /// The name in each column that has one.
    pub header: Vec<(u32, String)>,
    /// The sheet's rows that hold data.
    pub body: Range<u32>,
    /// What was guessed, and at which row.
    pub warnings: Vec<(String, Option<u32>)>,
}

impl Layout {
    /// `rows` are the first and the last that are not empty, of which there must be one.
    /// `gaps` tells whether an empty row comes before each.
    pub fn of(rows: &[Row], gaps: &[bool], options: &SheetOptions) -> Self {
        let (text, lines) = as_csv(rows, gaps);
        let is_placed = options.range.is_some() || options.skip.is_some();
        let settled = SniffOptions {
            delimiter: Some(Some(b',')),
            quote: Some(None),
            comment: Some(None),
            charset: Some(Charset::utf8()),
            header: options.header,
            skip: is_placed.then_some(0),
            skip_footer: options.skip_footer.or(options.range.as_ref().map(|_| false)),
            keep_trailing: true,
            ..SniffOptions::default()
        };
        let mut warnings = Vec::new();
        let (mut first, mut end, mut has_header) = (0, rows.len(), options.header != Some(false));
        if let Ok((sniffed, _)) = delimited::sniff(&Text(text), &settled, true, 1) {
            let found = &sniffed.layout;
            first = lines.partition_point(|&line| line < found.skip).min(rows.len() - 1);
            has_header = found.has_header;
            if first > 0 {
                let lines = lines_were(rows[first].0.into()).replace("line", "row");
                warnings.push((
                    format!("the first {lines} skipped as a title; set range to change that"),
                    None,
                ));
            }
            if let Some(footer) = &found.footer {
                end = end.saturating_sub(footer.lines as usize).max(first + 1);
                let mut footer = footer.clone();
                footer.excerpt = footer.excerpt.replace(',', "");
                warnings.push((skipped_footer(&footer), None));
            }
            if let Some(total) = &sniffed.total {
                let text = format!("the last row, {}, may be a total; it was kept", total.excerpt);
                warnings.push((text, Some(rows[end - 1].0)));
            }
            warnings.extend(found.warnings.iter().map(|text| (text.clone(), None)));
        }
        let (top, cells) = &rows[first];
        let named = |&(column, cell): &(u32, Cell)| (column, cell.text().trim().to_owned());
        let header = if has_header { cells.iter().map(named).collect() } else { vec![] };
        Self { header, body: top + u32::from(has_header)..rows[end - 1].0 + 1, warnings }
    }
}

/// The text, and the line on which each row stands in it.
fn as_csv(rows: &[Row], gaps: &[bool]) -> (Vec<u8>, Vec<u64>) {
    // A title or a note may stand to the left of the table, or anywhere above it.
    let has_table_rows = rows.iter().any(|(_, cells)| cells.len() > 1);
    let of_table =
        || rows.iter().map(|(_, cells)| cells).filter(|it| it.len() > 1 || !has_table_rows);
    let left = of_table().map(|cells| cells[0].0).min().unwrap_or(0);
    let right = of_table().map(|cells| cells[cells.len() - 1].0).max().unwrap_or(0);
    let right = if has_table_rows { right.min(left + SAMPLED_COLUMNS - 1) } else { left };
    let (mut text, mut lines) = (Vec::<String>::new(), Vec::new());
    for ((_, cells), &follows_gap) in rows.iter().zip(gaps) {
        text.extend(follows_gap.then(String::new));
        let mut fields = vec![String::new(); (right - left + 1) as usize];
        for &(column, cell) in cells {
            fields[(column.clamp(left, right) - left) as usize] = field(cell);
        }
        lines.push(text.len() as u64);
        text.push(fields.join(","));
    }
    ((text.join("\n") + "\n").into_bytes(), lines)
}

/// Text that would pass for a number or a date gets a letter, as here its type is known.
fn field(cell: Cell) -> String {
    let text = match cell {
        Cell::Time(_) | Cell::Duration(_) => return "2000-01-01".to_owned(),
        _ => cell.text(),
    };
    let plain =
        |it: char| if it.is_control() || matches!(it, ',' | '"' | '\u{feff}') { ' ' } else { it };
    let shown: String = text.chars().take(SAMPLED_CHARACTERS).map(plain).collect();
    let shown = shown.trim();
    let looks_typed = shown.contains(char::is_numeric) && !shown.contains(char::is_alphabetic);
    match cell {
        Cell::Text(_) if looks_typed => format!("x{shown}"),
        _ if shown.is_empty() => "-".to_owned(),
        _ => shown.to_owned(),
    }
}

struct Text(Vec<u8>);

impl Content for Text {
    fn read(&self, range: Range<u64>) -> io::Result<Box<dyn Read + Send>> {
        let [start, end] = [range.start, range.end].map(|it| it.min(self.size()) as usize);
        Ok(Box::new(Cursor::new(self.0[start..end.max(start)].to_vec())))
    }

    fn size(&self) -> u64 {
        self.0.len() as u64
    }

    fn is_compressed(&self) -> bool {
        false
    }
}
