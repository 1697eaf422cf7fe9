//! From a chunk's field ends to its rows, each checked to have the table's fields.

use super::dialect::{after_break, count_breaks, is_break};
use super::error::{Cause, CsvError};
use super::layout::CsvLayout;
use super::tokens::{Tokens, fields};

#[derive(Debug, Default, Clone, Copy)]
pub struct Row {
    /// Where its text starts.
    pub start: u32,
    /// The index of its first field's end.
    pub first: u32,
}

/// The whole rows at the start of a text.
#[derive(Debug, Default)]
pub struct RowIndex {
    pub tokens: Tokens,
    pub rows: Vec<Row>,
    /// Where the first of the empty rows that were left out starts.
    pub skipped: Option<usize>,
}

impl RowIndex {
    /// Reads `text`, which starts at the start of a row and ends with a line break. An error's
    /// line is counted from 0.
    pub fn read(&mut self, text: &[u8], layout: &CsvLayout) -> Result<(), CsvError> {
        self.tokens.read(text, &layout.dialect);
        self.skipped = None;
        if !self.read_regular(text, layout) {
            self.read_irregular(text, layout)?;
        }
        match self.tokens.stop {
            Some(stop) if stop.is_stray => Err(self.stopped(text, layout, Cause::StrayQuote)),
            _ => Ok(()),
        }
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

    fn read_irregular(&mut self, text: &[u8], layout: &CsvLayout) -> Result<(), CsvError> {
        let (width, dialect) = (layout.names.len(), &layout.dialect);
        let nowhere = self.tokens.ends.len() as u32;
        let mut first = 0;
        self.rows.clear();
        for (start, ends) in self.tokens.rows(text) {
            let row = Row { start: start as u32, first };
            first += ends.len() as u32;
            if dialect.is_blank(&text[start..ends[ends.len() - 1] as usize]) {
                match layout.skip_empty {
                    true => self.skipped = self.skipped.or(Some(start)),
                    false => self.rows.push(Row { first: nowhere, ..row }),
                }
                continue;
            }
            let is_empty = |field| dialect.value(field, false).trim_ascii().is_empty();
            let fits = ends.len() == width
                || (width..=width + layout.trailing).contains(&ends.len())
                    && fields(text, start, ends).skip(width).all(is_empty);
            if !fits {
                let cause = Cause::Ragged { found: ends.len(), expected: width };
                let field = ends.len().min(width);
                return Err(layout.error(cause, count_breaks(&text[..start]), Some(field)));
            }
            self.rows.push(row);
        }
        // The fields of an empty row that is kept all end before they start.
        self.tokens.ends.resize(nowhere as usize + width, 0);
        Ok(())
    }
}
