//! One part of a CSV file, as batches.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::{BooleanArray, RecordBatch, RecordBatchOptions};
use arrow::compute::filter_record_batch;
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;

use super::builder::ColumnBuilder;
use super::delimited::{self, Cause, CsvError, CsvLayout, Records};
use super::file::{COMMENTS, CsvFile, EMPTY_ROWS, guessed_encoding, located, skipped_footer};
use crate::error::{FileError, FileResult, Warning};
use crate::formats::reader::{BATCH_BYTES, Decoder, Wanted};
use crate::formats::text::cell::{Cells, excerpt};
use crate::formats::text::encoding::Charset;
use crate::formats::text::skipped::Skipped;
use crate::storage::range::RangeReader;

pub(super) struct CsvDecoder {
    file: Arc<CsvFile>,
    content: RangeReader,
    range: Range<u64>,
    wanted: Wanted,
    schema: SchemaRef,
    /// For the wanted columns, and then for those that only decide whether a row is dropped.
    builders: Vec<ColumnBuilder>,
    /// The rows of the batch that `ignore_errors` drops for their types, and all those so far.
    rows_to_drop: Vec<usize>,
    pub dropped: Skipped,
    records: Records,
    /// The rows that have been taken from the chunk, and from the whole part.
    chunk_taken: usize,
    part_taken: usize,
    /// The file's layout, with what this scan has found since its sample.
    layout: Arc<CsvLayout>,
    /// It is held back until the rows before it have gone out. A query that needs no more than
    /// those then gives the same answer however many threads have read ahead.
    error: Option<CsvError>,
}

impl CsvDecoder {
    pub fn new(file: Arc<CsvFile>, part: usize, wanted: Wanted) -> FileResult<Self> {
        let (input, layout) = (&file.input, &file.sniffed.layout);
        let content = wanted.file.clone();
        let unwanted =
            file.checked_columns().filter(|it| wanted.columns.binary_search(it).is_err());
        let columns = wanted.columns.iter().copied().chain(unwanted);
        let builders =
            columns.map(|at| ColumnBuilder::new(at, &file.parsers[at], &file.types[at])).collect();
        let range = file.sniffed.range(&content, part).map_err(|it| located(input, it))?;
        let records = Records::new(&content, layout, range.clone(), layout.sizes.chunk);
        Ok(Self {
            records: records.map_err(|error| located(input, error))?,
            schema: Arc::new(file.schema.project(&wanted.columns).map_err(|it| input.failure(it))?),
            builders,
            rows_to_drop: vec![],
            dropped: Skipped::default(),
            chunk_taken: 0,
            part_taken: 0,
            layout: Arc::clone(layout),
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
                self.resume_with(CsvLayout { charset, ..CsvLayout::clone(&self.layout) })
            }
            Err(error) if matches!(error.cause, Cause::Ragged { .. }) => {
                let layout = self.with_late_footer().ok_or(error)?;
                self.resume_with(layout)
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
        if !is_open || !self.layout.charset.is_utf8() {
            return None;
        }
        *late_charset.get_or_init(|| {
            let charset = Charset::guess_legacy(self.content.content(0..u64::MAX).ok()?).ok()??;
            self.warn(input.error(guessed_encoding(charset)));
            Some(charset)
        })
    }

    /// The layout with the footer of a big compressed file, whose end its sample did not reach.
    fn with_late_footer(&self) -> Option<CsvLayout> {
        let options = self.file.footer_search.as_ref().filter(|_| self.layout.footer.is_none())?;
        let footer = delimited::find_footer(&self.content, &self.layout, options)?;
        self.warn(self.file.input.error(skipped_footer(&footer)));
        Some(CsvLayout { footer: Some(footer), ..CsvLayout::clone(&self.layout) })
    }

    /// Reads the part again, up to where it was. The rows that have gone out stand, as ASCII is the
    /// same in any code page, and a footer comes after them.
    fn resume_with(&mut self, layout: CsvLayout) -> Result<bool, CsvError> {
        let (range, chunk) = (self.range.clone(), layout.sizes.chunk);
        self.layout = Arc::new(layout);
        self.records = Records::new(&self.content, &self.layout, range, chunk)?;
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

    /// Appends some of the chunk's rows to a batch that has `appended` so far. Returns how many of
    /// them come before the first error.
    fn append(&mut self, rows: Range<usize>, appended: usize) -> Result<usize, ArrowError> {
        let (mut mismatches, mut first) = (Vec::new(), None);
        for builder in &mut self.builders {
            let known = mismatches.len();
            builder.append(&self.records, rows.clone(), &mut mismatches)?;
            let own = mismatches[known..].iter().map(|&row| (row, builder.column));
            first = own.chain(first).min();
        }
        let Some((row, column)) = first else { return Ok(rows.len()) };
        if !self.file.sniffed.layout.ignore_errors {
            self.error = Some(self.mismatch(row, column));
            return Ok(row - rows.start);
        }
        mismatches.sort_unstable();
        mismatches.dedup();
        for row in mismatches {
            self.dropped.add(|| self.records.line(row));
            self.rows_to_drop.push(appended + (row - rows.start));
        }
        Ok(rows.len())
    }

    fn mismatch(&self, row: usize, column: usize) -> CsvError {
        let mut cell = String::new();
        self.records.visit(column, row..row + 1, |it| {
            cell = excerpt(it.text());
            true
        });
        let (layout, parser) = (&self.file.sniffed.layout, &self.file.parsers[column]);
        let (name, value_type) = (&layout.names[column], &self.file.types[column]);
        let why = match parser.is_forced {
            true => format!(
                "{cell} is not {value_type}; change its type, set {}, or drop such rows with ignore_errors",
                parser.kind.spelling_options()
            ),
            false => format!(
                "{cell} does not fit {value_type}, which a sample of the file suggested; \
                 set types, such as types => {{{name:?}: 'VARCHAR'}}"
            ),
        };
        layout.error(Cause::Other(why), self.records.line(row), Some(column))
    }

    /// The first `rows` in the builders, less those to be dropped.
    fn finish(&mut self, rows: usize) -> Result<RecordBatch, ArrowError> {
        let columns = self.builders.iter_mut().map(|it| Ok(it.finish()?.slice(0, rows)));
        let mut columns = columns.collect::<Result<Vec<_>, ArrowError>>()?;
        columns.truncate(self.wanted.columns.len());
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns, &options)?;
        if self.rows_to_drop.is_empty() {
            return Ok(batch);
        }
        let mut is_kept = vec![true; rows];
        self.rows_to_drop.drain(..).for_each(|row| is_kept[row] = false);
        filter_record_batch(&batch, &BooleanArray::from(is_kept))
    }

    /// The lines that have been read: at the end, all of the part's.
    pub fn lines(&self) -> u64 {
        self.records.lines()
    }

    /// The number in the file of one of this part's lines.
    fn line_in_file(&self, line: Option<u64>) -> Option<u64> {
        Some(line? + self.file.sniffed.line_at(&self.content, self.range.start).ok()?)
    }

    fn warn(&self, warning: FileError) {
        self.wanted.report.warn(Warning::new(warning.to_string()));
    }

    /// Fills the builders, and returns the number of rows before the first error.
    fn gather(&mut self) -> Result<usize, ArrowError> {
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
            let count = self.append(self.chunk_taken..self.chunk_taken + count, rows)?;
            self.chunk_taken += count;
            self.part_taken += count;
            rows += count;
        }
        Ok(rows)
    }
}

impl Decoder for CsvDecoder {
    fn next_batch(&mut self) -> FileResult<Option<RecordBatch>> {
        let file = Arc::clone(&self.file);
        let rows = self.gather().map_err(|error| file.input.failure(error))?;
        let skipped = self.records.skipped();
        for (skipped, has_warned, text) in [
            (skipped.empty, &file.has_warned_of_empty_rows, EMPTY_ROWS),
            (skipped.comments, &file.has_warned_of_comments, COMMENTS),
        ] {
            if skipped.count > 0 && !has_warned.swap(true, Relaxed) {
                self.warn(file.input.error(text));
            }
        }
        if rows == 0 {
            let Some(error) = self.error.take() else { return Ok(None) };
            let line = self.line_in_file(error.line);
            return Err(located(&file.input, CsvError { line, ..error }));
        }
        self.finish(rows).map(Some).map_err(|error| file.input.failure(error))
    }

    fn memory(&self) -> usize {
        self.records.memory()
    }
}
