//! One part of a CSV file, as batches.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;

use super::builder::{self, Builder};
use super::delimited::{Cause, CsvError, CsvLayout, Records};
use super::file::{CsvFile, EMPTY_ROWS, guessed_encoding, located};
use crate::error::{FileError, FileResult, Warning};
use crate::formats::reader::{BATCH_BYTES, Decoder, Wanted};
use crate::formats::text::cell::excerpt;
use crate::formats::text::encoding::Charset;
use crate::storage::range::RangeReader;

pub(super) struct CsvDecoder {
    file: Arc<CsvFile>,
    content: RangeReader,
    range: Range<u64>,
    wanted: Wanted,
    schema: SchemaRef,
    builders: Vec<Box<dyn Builder>>,
    records: Records,
    /// The rows that have been taken from the chunk, and from the whole part.
    chunk_taken: usize,
    part_taken: usize,
    is_late_charset: bool,
    /// It is held back until the rows before it have gone out. A query that needs no more than
    /// those then gives the same answer however many threads have read ahead.
    error: Option<CsvError>,
}

impl CsvDecoder {
    pub fn new(file: Arc<CsvFile>, part: usize, wanted: Wanted) -> FileResult<Self> {
        let (input, layout) = (&file.input, &file.sniffed.layout);
        let content = input.open()?;
        let range = file.sniffed.range(&content, part).map_err(|it| located(input, it))?;
        let records = Records::new(&content, layout, range.clone(), layout.sizes.chunk);
        Ok(Self {
            records: records.map_err(|error| located(input, error))?,
            schema: Arc::new(file.schema.project(&wanted.columns).map_err(|it| input.failure(it))?),
            builders: wanted.columns.iter().map(|&it| builder::of(&file.columns[it])).collect(),
            chunk_taken: 0,
            part_taken: 0,
            is_late_charset: false,
            error: None,
            file,
            content,
            range,
            wanted,
        })
    }

    fn advance(&mut self) -> Result<bool, CsvError> {
        self.chunk_taken = 0;
        match self.records.advance() {
            Err(error) if matches!(error.cause, Cause::Encoding(_)) => {
                let charset = self.late_charset().ok_or(error)?;
                self.resume_in(charset)
            }
            Err(error) if error.cause == Cause::OpenQuote && self.range.end < u64::MAX => {
                Err(CsvError { cause: Cause::Split, ..error })
            }
            result => result,
        }
    }

    /// The code page of a file whose sample was plain ASCII.
    fn late_charset(&self) -> Option<Charset> {
        let CsvFile { input, sniffed, late_charset, .. } = &*self.file;
        let is_open = sniffed.is_sampled
            && sniffed.is_charset_guessed
            && sniffed.layout.charset.is_utf8()
            && sniffed.layout.names.iter().all(|name| name.is_ascii());
        if !is_open || self.is_late_charset {
            return None;
        }
        *late_charset.get_or_init(|| {
            let charset = Charset::guess_legacy(self.content.content(0..u64::MAX).ok()?).ok()??;
            self.warn(input.error(guessed_encoding(charset)));
            Some(charset)
        })
    }

    /// ASCII is the same in any code page, so the rows that have gone out stand.
    fn resume_in(&mut self, charset: Charset) -> Result<bool, CsvError> {
        let layout = Arc::new(CsvLayout { charset, ..CsvLayout::clone(&self.file.sniffed.layout) });
        self.records =
            Records::new(&self.content, &layout, self.range.clone(), layout.sizes.chunk)?;
        self.is_late_charset = true;
        let mut behind = self.part_taken;
        while self.records.advance()? {
            if behind <= self.records.rows() {
                self.chunk_taken = behind;
                return Ok(true);
            }
            behind -= self.records.rows();
        }
        Ok(false)
    }

    /// Appends some of the chunk's rows to the builders, and returns how many of them fit the types.
    fn append(&mut self, rows: Range<usize>) -> usize {
        let columns = self.builders.iter_mut().zip(&self.wanted.columns);
        let mismatches = columns.filter_map(|(builder, &column)| {
            Some((builder.append(&self.records, column, rows.clone())?, column))
        });
        let Some((row, column)) = mismatches.min() else { return rows.len() };
        let mut cell = String::new();
        self.records.visit(column, row..row + 1, |it| {
            cell = excerpt(it.text());
            true
        });
        let reading = &self.file.columns[column];
        let (name, kind) = (&self.file.sniffed.layout.names[column], reading.kind);
        let why = match reading.is_forced {
            true => {
                format!("{cell} is not {kind}; change types, or set {}", kind.spelling_options())
            }
            false => format!(
                "{cell} does not fit {kind}, which a sample of the file suggested; \
                 set types, such as types => {{{name:?}: 'VARCHAR'}}"
            ),
        };
        let line = self.records.line(row);
        self.error = Some(self.file.sniffed.layout.error(Cause::Other(why), line, Some(column)));
        row - rows.start
    }

    /// The number in the file of one of this part's lines.
    fn line_in_file(&self, line: Option<u64>) -> Option<u64> {
        Some(line? + self.file.sniffed.line_at(&self.content, self.range.start).ok()?)
    }

    fn warn(&self, warning: FileError) {
        self.wanted.report.warn(Warning::new(warning.to_string()));
    }

    /// Fills the builders, and returns the number of rows before the first error.
    fn gather(&mut self) -> usize {
        let (mut rows, enough_bytes) = (0, self.records.bytes() + BATCH_BYTES as u64);
        while rows < self.wanted.batch_size && self.error.is_none() {
            let at_hand = self.records.rows() - self.chunk_taken;
            if at_hand == 0 {
                let is_full = rows > 0 && self.records.bytes() >= enough_bytes;
                if is_full
                    || !self.advance().map_err(|error| self.error = Some(error)).unwrap_or(false)
                {
                    break;
                }
                continue;
            }
            let count = at_hand.min(self.wanted.batch_size - rows);
            let count = self.append(self.chunk_taken..self.chunk_taken + count);
            self.chunk_taken += count;
            self.part_taken += count;
            rows += count;
        }
        rows
    }
}

impl Decoder for CsvDecoder {
    fn next_batch(&mut self) -> FileResult<Option<RecordBatch>> {
        let rows = self.gather();
        let CsvFile { input, has_warned_of_empty_rows, .. } = &*self.file;
        if self.records.first_skipped().is_some() && !has_warned_of_empty_rows.swap(true, Relaxed) {
            self.warn(input.error(EMPTY_ROWS));
        }
        if rows == 0 {
            let Some(error) = self.error.take() else { return Ok(None) };
            return Err(located(input, CsvError { line: self.line_in_file(error.line), ..error }));
        }
        let columns = self.builders.iter_mut().map(|it| it.finish().slice(0, rows)).collect();
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns, &options);
        batch.map(Some).map_err(|error| input.failure(error))
    }

    fn memory(&self) -> usize {
        self.records.memory()
    }
}
