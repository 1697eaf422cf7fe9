//! One part of a JSON file, as batches.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;

use super::file::JsonFile;
use super::rows::RowReader;
use crate::error::{FileError, FileResult};
use crate::formats::reader::{BATCH_BYTES, Decoder, Wanted};
use crate::formats::text::cell::excerpt;
use crate::formats::text::convert::{Converter, Literal, non_null};
use crate::formats::text::literal::unquote;
use crate::formats::text::value_type::ValueType;
use crate::storage::range::RangeReader;

/// The most values in a batch. Each field of each row takes room, whether the row has it or not.
const BATCH_FIELDS: usize = 1 << 18;

pub(super) struct JsonDecoder {
    file: Arc<JsonFile>,
    part: usize,
    content: RangeReader,
    rows: RowReader,
    columns: Vec<(String, ValueType)>,
    schema: SchemaRef,
    batch_size: usize,
    /// The text of a batch's rows.
    text: Vec<u8>,
    rows_read: usize,
    /// How many values did not fit their types, and the first of them.
    pub mismatches: u64,
    pub first_mismatch: Option<FileError>,
    /// Held back until the rows before it have gone out, so that a query which needs only those
    /// gives the same answer however far other threads have read.
    error: Option<FileError>,
}

/// A value that does not fit its column.
struct Mismatch {
    row: usize,
    column: usize,
    excerpt: String,
}

impl JsonDecoder {
    pub fn new(file: Arc<JsonFile>, part: usize, wanted: Wanted) -> FileResult<Self> {
        let (input, span) = (&file.input, file.parts[part].span.clone());
        let schema = file.schema.project(&wanted.columns).map_err(|it| input.failure(it))?;
        let fields = schema.flattened_fields().len().max(1);
        Ok(Self {
            rows: RowReader::new(input, &wanted.file, file.framing, span)?,
            columns: wanted.columns.iter().map(|&at| file.columns[at].clone()).collect(),
            schema: Arc::new(schema),
            batch_size: wanted.batch_size.min(BATCH_FIELDS / fields).max(1),
            text: vec![],
            rows_read: 0,
            mismatches: 0,
            first_mismatch: None,
            error: None,
            content: wanted.file,
            part,
            file,
        })
    }

    /// Copies the next rows to `text`, and returns where each starts and where the last ends.
    fn gather(&mut self) -> FileResult<Vec<usize>> {
        self.text.clear();
        let mut offsets = vec![0];
        while offsets.len() <= self.batch_size
            && self.text.len() < BATCH_BYTES
            && self.rows.advance()?
        {
            self.text.extend_from_slice(self.rows.text());
            offsets.push(self.text.len());
        }
        Ok(offsets)
    }

    /// The batch, how many of its values do not fit, and the first of those.
    fn convert(&self, rows: &[Literal]) -> FileResult<(RecordBatch, usize, Option<Mismatch>)> {
        let failure = |error| self.file.input.failure(error);
        let converter = Converter { spellings: &self.file.spellings, is_json: true };
        let values = match self.file.has_records {
            _ if self.columns.is_empty() => vec![],
            // Rows that are not objects were reported when the file was opened.
            true => converter.split_members(rows, &self.columns, &mut Vec::new()).0,
            false => vec![rows.to_vec()],
        };
        let (mut arrays, mut count, mut first) = (Vec::new(), 0, None::<Mismatch>);
        for (column, (values, (_, target))) in values.iter().zip(&self.columns).enumerate() {
            let mut mismatches = Vec::new();
            arrays.push(converter.convert(values, target, &mut mismatches).map_err(failure)?);
            count += mismatches.len();
            let earliest = mismatches.into_iter().min();
            if let Some(row) = earliest.filter(|&row| first.as_ref().is_none_or(|it| row < it.row))
            {
                let excerpt = excerpt(&unquote(values[row].unwrap_or_default()));
                first = Some(Mismatch { row, column, excerpt });
            }
        }
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        let batch = RecordBatch::try_new_with_options(Arc::clone(&self.schema), arrays, &options);
        Ok((batch.map_err(failure)?, count, first))
    }

    /// Lines are not counted for each row, so the part is read again to find that of this one.
    fn describe(&self, Mismatch { row, column, excerpt }: &Mismatch) -> FileResult<FileError> {
        let (file, part) = (&self.file, &self.file.parts[self.part]);
        let span = part.span.clone();
        let mut rows = RowReader::new(&file.input, &self.content, file.framing, span)?;
        for _ in 0..=self.rows_read + row {
            rows.advance()?;
        }
        let (name, target) = &self.columns[*column];
        let error = file.input.error(format_args!("{excerpt} is not {target}"));
        Ok(error.on_line(Some(part.lines_before + rows.line())).in_column(name))
    }
}

impl Decoder for JsonDecoder {
    fn next_batch(&mut self) -> FileResult<Option<RecordBatch>> {
        if let Some(error) = self.error.take() {
            return Err(error);
        }
        let offsets = self.gather()?;
        let rows: Vec<_> =
            offsets.windows(2).map(|it| non_null(&self.text[it[0]..it[1]])).collect();
        if rows.is_empty() {
            return Ok(None);
        }
        let (mut batch, count, first) = self.convert(&rows)?;
        self.mismatches += count as u64;
        match first {
            Some(first) if !self.file.framing.ignores_errors => {
                let mut error = self.describe(&first)?;
                error.cause += "; change columns, or set ignore_errors => true to read it as NULL";
                if first.row == 0 {
                    return Err(error);
                }
                (self.error, batch) = (Some(error), batch.slice(0, first.row));
            }
            Some(first) if self.first_mismatch.is_none() => {
                self.first_mismatch = Some(self.describe(&first)?);
            }
            _ => {}
        }
        self.rows_read += batch.num_rows();
        Ok(Some(batch))
    }

    fn memory(&self) -> usize {
        self.rows.memory() + self.text.capacity()
    }
}
