//! Reading a range of a file, a chunk of rows at a time, into one reused buffer.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use super::content::Content;
use super::dialect::{Unquoted, count_breaks, is_break, whole_lines};
use super::error::{Cause, CsvError};
use super::layout::CsvLayout;
use super::row_index::{Row, RowIndex};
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
    first_skipped: Option<u64>,
}

impl Records {
    /// The rows in `range`, which starts at a row or at 0. Lines are counted from there, from 0.
    pub fn new(
        content: &dyn Content,
        layout: &Arc<CsvLayout>,
        range: Range<u64>,
        chunk_bytes: usize,
    ) -> Result<Self, CsvError> {
        let mut source = layout.charset.decode(content.read(range.clone())?);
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
            first_skipped: None,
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
            let read = check_encoding(text, layout).and_then(|()| chunk.read(text, layout));
            read.map_err(|error| error.below(self.lines))?;
            if chunk.tokens.length > 0 {
                if let (None, Some(start)) = (self.first_skipped, chunk.skipped) {
                    self.first_skipped = Some(self.lines + count_breaks(&text[..start]));
                }
                return Ok(true);
            }
            if self.is_drained || self.filled > MAX_ROW_BYTES {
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

    /// The number of rows in the chunk.
    pub fn rows(&self) -> usize {
        self.chunk.rows.len()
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

    /// The line of the first empty row that was left out.
    pub fn first_skipped(&self) -> Option<u64> {
        self.first_skipped
    }

    pub fn memory(&self) -> usize {
        let index = self.chunk.tokens.ends.capacity() * size_of::<u32>();
        self.buffer.len() + index + self.chunk.rows.capacity() * size_of::<Row>()
    }

    pub fn column(&self, column: usize) -> impl Cells {
        ChunkColumn { records: self, column }
    }

    /// Calls `visit` with a column's cell in each of `rows` until it returns false, and returns that
    /// row.
    #[inline(always)]
    pub fn visit(
        &self,
        column: usize,
        rows: Range<usize>,
        mut visit: impl FnMut(Cell) -> bool,
    ) -> Option<usize> {
        let (buffer, ends) = (self.buffer.as_slice(), self.chunk.tokens.ends.as_slice());
        let CsvLayout { dialect, spellings, .. } = &*self.layout;
        let is_literal = !dialect.padded && spellings.nulls.is_none();
        // No cell starts with this byte, as it is not UTF-8.
        let quote = dialect.quote.unwrap_or(0xff);
        let mut scratch = Vec::new();
        for (offset, row) in self.chunk.rows[rows.clone()].iter().enumerate() {
            let field = row.first as usize + column;
            let start = if column == 0 { row.start } else { ends[field - 1] + 1 };
            let length = ends[field].saturating_sub(start) as usize;
            let field = Cell::within(buffer, start as usize, length);
            let is_plain = is_literal && field.prefix()[0] != quote;
            if !visit(if is_plain { field } else { self.value(field, column, &mut scratch) }) {
                return Some(rows.start + offset);
            }
        }
        None
    }

    fn value<'a>(&self, field: Cell<'a>, column: usize, scratch: &'a mut Vec<u8>) -> Cell<'a> {
        let CsvLayout { dialect, spellings, .. } = &*self.layout;
        let cell = match dialect.unquote(field.text(), column == 0) {
            Unquoted::Within(at) => field.slice(at),
            Unquoted::Escaped(text) => {
                scratch.clear();
                dialect.unescape(text, scratch);
                scratch.extend([0; Cell::SLACK]);
                Cell::within(scratch, 0, scratch.len() - Cell::SLACK)
            }
        };
        let is_null = spellings.nulls.iter().flatten().any(|null| null.as_bytes() == cell.text());
        if is_null { cell.slice(0..0) } else { cell }
    }
}

struct ChunkColumn<'a> {
    records: &'a Records,
    column: usize,
}

impl Cells for ChunkColumn<'_> {
    fn rows(&self) -> usize {
        self.records.rows()
    }

    #[inline(always)]
    fn visit(&self, rows: Range<usize>, visit: impl FnMut(Cell) -> bool) -> Option<usize> {
        self.records.visit(self.column, rows, visit)
    }

    fn line(&self, row: usize) -> u64 {
        self.records.line(row)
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
