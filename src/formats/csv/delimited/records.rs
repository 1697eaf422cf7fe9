//! Reading a range of a file, a chunk of rows at a time, into one reused buffer.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use super::content::Content;
use super::dialect::{Unquoted, count_breaks, is_break, whole_lines};
use super::error::{Cause, CsvError};
use super::layout::CsvLayout;
use super::row_index::{Row, RowIndex, SkippedRows};
use super::tokens::Tokens;
use crate::formats::text::cell::{Cell, Cells, MAX_ROW_BYTES};

/// A cursor over the rows of a range.
pub struct Records {
    source: Box<dyn Read + Send>,
    layout: Arc<CsvLayout>,
    /// The chunk, the start of the next one up to `filled`, and room to spare.
    buffer: Vec<u8>,
    filled: usize,
    is_drained: bool,
    chunk: RowIndex,
    /// The lines and the bytes before the chunk.
    lines: u64,
    bytes: u64,
    skipped: SkippedRows,
    /// Whether the range goes on to the end of the file's rows.
    is_last: bool,
}

impl Records {
    /// The rows in `range`, which starts at a row or at 0. Lines are counted from there, from 0.
    pub fn new(
        content: &dyn Content,
        layout: &Arc<CsvLayout>,
        range: Range<u64>,
        chunk_bytes: usize,
    ) -> Result<Self, CsvError> {
        let end = layout.end();
        let mut source = layout.decode(content.read(range.start.min(end)..range.end.min(end))?);
        let mut lines = 0;
        if range.start == 0 {
            io::copy(&mut source.by_ref().take(layout.preamble_bytes), &mut io::sink())?;
            lines = layout.preamble_lines;
        }
        let is_small = !content.is_compressed() && content.size() < chunk_bytes as u64;
        let capacity = if is_small { content.size() as usize + 1 } else { chunk_bytes };
        Ok(Self {
            source,
            layout: Arc::clone(layout),
            buffer: vec![0; capacity + 1 + Cell::SLACK],
            filled: 0,
            is_drained: false,
            chunk: RowIndex::default(),
            lines,
            bytes: 0,
            skipped: SkippedRows::default(),
            is_last: range.end >= end,
        })
    }

    /// Moves on to the next chunk, if there is one. It may have no rows.
    pub fn advance(&mut self) -> Result<bool, CsvError> {
        self.discard_chunk();
        loop {
            self.fill()?;
            if self.filled == 0 {
                return Ok(false);
            }
            let text = &self.buffer[..self.filled];
            let text = if self.is_drained { text } else { &text[..whole_lines(text)] };
            let (chunk, layout) = (&mut self.chunk, &*self.layout);
            let is_valid = match check_encoding(text, layout) {
                Err(error) if !layout.ignores_invalid_text => return Err(error.below(self.lines)),
                checked => checked.is_ok(),
            };
            chunk.read(text, layout, is_valid).map_err(|error| error.below(self.lines))?;
            let is_too_long = self.filled > MAX_ROW_BYTES;
            // A quote that is open at the end of another part may only mean that it was cut wrongly.
            let never_closes = chunk.tokens.stop.is_some_and(|stop| {
                stop.is_stray || is_too_long || (self.is_drained && self.is_last)
            });
            if chunk.tokens.length > 0
                || (layout.ignore_errors && never_closes && chunk.drop_first_line(text))
            {
                self.skipped.merge(chunk.skipped, Some(self.lines));
                return Ok(true);
            }
            if self.is_drained || is_too_long {
                let cause = if self.is_drained { Cause::OpenQuote } else { Cause::LongRow };
                return Err(chunk.stopped(text, layout, cause).below(self.lines));
            }
            let capacity = (2 * self.filled).min(MAX_ROW_BYTES + 3);
            self.buffer.resize(capacity + 1 + Cell::SLACK, 0);
        }
    }

    fn discard_chunk(&mut self) {
        let tokens = &mut self.chunk.tokens;
        let length = std::mem::take(&mut tokens.length);
        let rows = std::mem::take(&mut tokens.rows) as u64;
        self.lines += if tokens.has_quotes { count_breaks(&self.buffer[..length]) } else { rows };
        self.bytes += length as u64;
        self.buffer.copy_within(length..self.filled, 0);
        self.filled -= length;
        self.chunk.rows.clear();
    }

    fn fill(&mut self) -> io::Result<()> {
        let capacity = self.buffer.len() - 1 - Cell::SLACK;
        while !self.is_drained && self.filled < capacity {
            let count = self.source.read(&mut self.buffer[self.filled..capacity])?;
            self.filled += count;
            self.is_drained = count == 0;
            if self.is_drained && self.buffer[..self.filled].last().is_some_and(|&it| !is_break(it))
            {
                self.buffer[self.filled] = b'\n';
                self.filled += 1;
            }
        }
        Ok(())
    }

    /// The line on which one of the chunk's rows starts.
    pub fn line(&self, row: usize) -> u64 {
        self.lines + count_breaks(&self.buffer[..self.chunk.rows[row].start as usize])
    }

    /// The lines before the chunk: at the end, all of them.
    pub fn lines(&self) -> u64 {
        self.lines
    }

    /// The bytes of text up to the end of the chunk.
    pub fn bytes(&self) -> u64 {
        self.bytes + self.chunk.tokens.length as u64
    }

    /// The rows that have been left out so far.
    pub fn skipped(&self) -> SkippedRows {
        self.skipped
    }

    pub fn memory(&self) -> usize {
        let index = self.chunk.tokens.ends.capacity() * size_of::<u32>();
        self.buffer.len() + index + self.chunk.rows.capacity() * size_of::<Row>()
    }

    /// The value of a field that may be quoted, padded, missing or one of the user's NULLs.
    fn value<'a>(
        &self,
        field: Cell<'a>,
        row: usize,
        column: usize,
        scratch: &'a mut Vec<u8>,
    ) -> Cell<'a> {
        let CsvLayout { dialect, spellings, .. } = &*self.layout;
        if self.chunk.lengths.get(row).is_some_and(|&length| column >= length as usize) {
            return field.slice(0..0);
        }
        let cell = match dialect.unquote(field.text(), column == 0) {
            Unquoted::Within(at) if dialect.terminator.is_none() => field.slice(at),
            unquoted => {
                scratch.clear();
                match unquoted {
                    Unquoted::Within(at) => scratch.extend(&field.text()[at]),
                    Unquoted::Escaped(text) => dialect.unescape(text, scratch),
                }
                dialect.swap_terminator(scratch);
                scratch.extend([0; Cell::SLACK]);
                Cell::within(scratch, 0, scratch.len() - Cell::SLACK)
            }
        };
        let is_null = spellings.nulls.iter().flatten().any(|null| null.as_bytes() == cell.text());
        if is_null { cell.slice(0..0) } else { cell }
    }
}

/// The rows of the chunk.
impl Cells for Records {
    fn rows(&self) -> usize {
        self.chunk.rows.len()
    }

    #[inline(always)]
    fn visit(
        &self,
        column: usize,
        rows: Range<usize>,
        mut visit: impl FnMut(Cell) -> bool,
    ) -> Option<usize> {
        let (buffer, ends) = (self.buffer.as_slice(), self.chunk.tokens.ends.as_slice());
        let CsvLayout { dialect, spellings, .. } = &*self.layout;
        let is_literal = !dialect.padded
            && dialect.comment.or(dialect.terminator).is_none()
            && spellings.nulls.is_none()
            && self.chunk.lengths.is_empty();
        // No cell starts with this byte, as it is not UTF-8.
        let quote = dialect.quote.unwrap_or(0xff);
        let mut scratch = Vec::new();
        for (offset, row) in self.chunk.rows[rows.clone()].iter().enumerate() {
            let field = row.first as usize + column;
            let start = if column == 0 { row.start } else { ends[field - 1] + 1 };
            let length = ends[field].saturating_sub(start) as usize;
            let field = Cell::within(buffer, start as usize, length);
            let is_plain = is_literal && field.prefix()[0] != quote;
            let row = rows.start + offset;
            if !visit(if is_plain { field } else { self.value(field, row, column, &mut scratch) }) {
                return Some(row);
            }
        }
        None
    }
}

/// Checks that `text`, which starts at the start of a row, was decoded without loss.
pub fn check_encoding(text: &[u8], layout: &CsvLayout) -> Result<(), CsvError> {
    if simdutf8::basic::from_utf8(text).is_ok() {
        return Ok(());
    }
    let valid = text.utf8_chunks().next().map_or("", |chunk| chunk.valid()).as_bytes();
    let mut tokens = Tokens::default();
    tokens.read(text, &layout.dialect);
    let before = tokens.ends.iter().rev().filter(|&&end| (end as usize) < valid.len());
    let field = before.take_while(|&&end| !is_break(text[end as usize])).count();
    let field = (valid.len() < tokens.length).then_some(field);
    Err(layout.error(Cause::Encoding(layout.charset.name()), count_breaks(valid), field))
}
