//! From a chunk's field ends to its rows, each checked to have the table's fields.

use super::dialect::{after_break, count_breaks, is_break};
use super::error::{Cause, CsvError};
use super::layout::CsvLayout;
use super::tokens::{Tokens, fields};
use crate::formats::text::skipped::Skipped;

#[derive(Debug, Default, Clone, Copy)]
pub struct Row {
    /// Where its text starts.
    pub start: u32,
    /// The index of its first field's end.
    pub first: u32,
}

/// The rows that were left out, by the reason.
#[derive(Debug, Default, Clone, Copy)]
pub struct SkippedRows {
    pub empty: Skipped,
    /// Those that were guessed to be comments, as they look so and do not have the table's fields.
    pub comments: Skipped,
    /// Those that `ignore_errors` dropped, and the most fields that one of them fills.
    pub malformed: Skipped,
    pub widest: usize,
}

impl SkippedRows {
    /// Adds those of a text that has this many lines above it, if that is known.
    pub fn merge(&mut self, other: Self, lines_above: Option<u64>) {
        self.empty.merge(other.empty.below(lines_above));
        self.comments.merge(other.comments.below(lines_above));
        self.malformed.merge(other.malformed.below(lines_above));
        self.widest = self.widest.max(other.widest);
    }
}

/// The whole rows at the start of a text.
#[derive(Debug, Default)]
pub struct RowIndex {
    pub tokens: Tokens,
    pub rows: Vec<Row>,
    /// How many fields each row has, if some row is to be padded with NULLs. Otherwise empty.
    pub lengths: Vec<u32>,
    pub skipped: SkippedRows,
}

impl RowIndex {
    /// Reads `text`, which starts at the start of a row and ends with a line break. An error's
    /// line is counted from 0. Unless it `is_valid` UTF-8, the rows that are not are dropped.
    pub fn read(
        &mut self,
        text: &[u8],
        layout: &CsvLayout,
        is_valid: bool,
    ) -> Result<(), CsvError> {
        self.tokens.read(text, &layout.dialect);
        self.skipped = SkippedRows::default();
        self.lengths.clear();
        if !is_valid || layout.dialect.has_comment(text) || !self.read_regular(text, layout) {
            self.read_irregular(text, layout, is_valid)?;
        }
        match self.tokens.stop {
            Some(stop) if stop.is_stray && !layout.ignore_errors => {
                Err(self.stopped(text, layout, Cause::StrayQuote))
            }
            _ => Ok(()),
        }
    }

    /// Drops the first line of a text in which not even one row ends, as its quotes do not close.
    pub fn drop_first_line(&mut self, text: &[u8]) -> bool {
        let Some(end) = memchr::memchr2(b'\n', b'\r', text) else { return false };
        (self.tokens.length, self.tokens.rows) = (after_break(text, end), 1);
        self.skipped.malformed.add(|| 0);
        true
    }

    /// An error in the row that follows the whole ones.
    pub fn stopped(&self, text: &[u8], layout: &CsvLayout, cause: Cause) -> CsvError {
        let field = self.tokens.stop.map(|stop| stop.field);
        layout.error(cause, count_breaks(&text[..self.tokens.length]), field)
    }

    /// The usual case, that all rows are alike and none is empty. If there are as many line
    /// breaks as rows, and each row's last field ends in one, then no other field does.
    fn read_regular(&mut self, text: &[u8], layout: &CsvLayout) -> bool {
        let (trailing, stride) = (layout.trailing, layout.names.len() + layout.trailing);
        let Tokens { ends, rows, .. } = &self.tokens;
        if ends.len() != rows * stride {
            return false;
        }
        let delimiter = layout.dialect.delimiter.unwrap_or(b'\n');
        let (mut start, mut first) = (0, 0);
        self.rows.resize(*rows, Row::default());
        for (row, ends) in self.rows.iter_mut().zip(ends.chunks_exact(stride)) {
            let end = ends[stride - 1] as usize;
            let may_be_blank = text[start] <= b' ' || text[start] == delimiter;
            if !is_break(text[end])
                || (trailing > 0 && end - ends[stride - 1 - trailing] as usize != trailing)
                || (may_be_blank && layout.dialect.is_blank(&text[start..end]))
            {
                return false;
            }
            *row = Row { start: start as u32, first };
            (start, first) = (after_break(text, end), first + stride as u32);
        }
        true
    }

    fn read_irregular(
        &mut self,
        text: &[u8],
        layout: &CsvLayout,
        is_valid: bool,
    ) -> Result<(), CsvError> {
        let (width, dialect) = (layout.names.len(), &layout.dialect);
        let nowhere = self.tokens.ends.len() as u32;
        let mut first = 0;
        self.rows.clear();
        for (start, ends) in self.tokens.rows(text) {
            let mut row = Row { start: start as u32, first };
            first += ends.len() as u32;
            let written = &text[start..ends[ends.len() - 1] as usize];
            let line = || count_breaks(&text[..start]);
            let is_empty = |field| dialect.value(field, false).trim_ascii().is_empty();
            let has_empty_rest = || fields(text, start, ends).skip(width).all(is_empty);
            let fits = ends.len() == width
                || (width..=width + layout.trailing).contains(&ends.len()) && has_empty_rest();
            if dialect.is_comment(written) {
                continue;
            } else if dialect.is_blank(written) {
                if layout.skip_empty {
                    self.skipped.empty.add(line);
                    continue;
                }
                row.first = nowhere;
            } else if !is_valid && str::from_utf8(written).is_err() {
                self.skipped.malformed.add(line);
                continue;
            } else if !fits && layout.is_likely_comment(written) {
                self.skipped.comments.add(line);
                continue;
            } else if !(fits || layout.null_padding && has_empty_rest()) {
                if !layout.ignore_errors {
                    let cause = Cause::Ragged { found: ends.len(), expected: width };
                    return Err(layout.error(cause, line(), Some(ends.len().min(width))));
                }
                let filled = fields(text, start, ends).enumerate().filter(|it| !is_empty(it.1));
                let extent = filled.last().map_or(0, |(at, _)| at + 1);
                self.skipped.widest = self.skipped.widest.max(extent);
                self.skipped.malformed.add(line);
                continue;
            }
            self.rows.push(row);
            self.lengths.extend(layout.null_padding.then_some(ends.len() as u32));
        }
        // An empty row that is kept has these ends, so its fields all end before they start. They
        // also keep the missing fields of a short last row within the index.
        self.tokens.ends.resize(nowhere as usize + width, 0);
        Ok(())
    }
}
