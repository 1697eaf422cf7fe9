//! One part of a JSON file, as batches.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;
use foldhash::HashMap;

use super::file::JsonFile;
use super::rows::RowReader;
use super::usual::is_same_key;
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
    /// The wanted column of each key, and of the keys of the latest row in their order.
    places: HashMap<Vec<u8>, usize>,
    latest_keys: Vec<(Vec<u8>, Option<usize>)>,
    /// The text of a batch's values.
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
            places: wanted
                .columns
                .iter()
                .map(|&at| file.columns[at].0.clone().into())
                .zip(0..)
                .collect(),
            latest_keys: vec![],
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

    /// Copies the wanted values of the next rows to `text`. Returns the count of rows, and where
    /// each row's value of each column is, which is nowhere if it has none.
    fn gather(&mut self) -> FileResult<(usize, Vec<Range<usize>>)> {
        self.text.clear();
        let (mut count, width) = (0, self.columns.len());
        let mut values =
            Vec::with_capacity(width * self.batch_size.min(self.file.parts[self.part].rows));
        while count < self.batch_size && self.text.len() < BATCH_BYTES && self.rows.advance()? {
            let (row, first) = (self.rows.text(), values.len());
            values.resize(first + width, 0..0);
            count += 1;
            let mut keep = |column: usize, value: &[u8]| {
                values[first + column] = self.text.len()..self.text.len() + value.len();
                self.text.extend_from_slice(value);
            };
            if width == 0 {
                continue;
            } else if !self.file.has_records {
                keep(0, row);
                continue;
            }
            // Rows that are not objects have no members, and were reported when the file was opened.
            for (at, member) in self.rows.members().iter().enumerate() {
                let key = member.key(row);
                if self.latest_keys.len() == at {
                    self.latest_keys.push((vec![], self.places.get(&b""[..]).copied()));
                }
                let (latest, place) = &mut self.latest_keys[at];
                if !is_same_key(latest, &key) {
                    *place = self.places.get(&*key).copied();
                    key[..].clone_into(latest);
                }
                if let Some(column) = *place {
                    keep(column, &row[member.value.clone()]);
                }
            }
        }
        Ok((count, values))
    }

    /// The batch, how many of its values do not fit, and the first of those.
    fn convert(
        &self,
        rows: usize,
        places: &[Range<usize>],
    ) -> FileResult<(RecordBatch, usize, Option<Mismatch>)> {
        let failure = |error| self.file.input.failure(error);
        let converter = Converter { spellings: &self.file.spellings, is_json: true };
        let literal =
            |place: &Range<usize>| non_null(&self.text[place.clone()]).filter(|it| !it.is_empty());
        let (mut arrays, mut count, mut first) = (Vec::new(), 0, None::<Mismatch>);
        for (column, (_, target)) in self.columns.iter().enumerate() {
            let values: Vec<Literal> =
                places[column..].iter().step_by(self.columns.len()).map(literal).collect();
            let mut mismatches = Vec::new();
            arrays.push(converter.convert(&values, target, &mut mismatches).map_err(failure)?);
            count += mismatches.len();
            let earliest = mismatches.into_iter().min();
            if let Some(row) = earliest.filter(|&row| first.as_ref().is_none_or(|it| row < it.row))
            {
                let excerpt = excerpt(&unquote(values[row].unwrap_or_default()));
                first = Some(Mismatch { row, column, excerpt });
            }
        }
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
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
        let (rows, places) = self.gather()?;
        if rows == 0 {
            return Ok(None);
        }
        let (mut batch, count, first) = self.convert(rows, &places)?;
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
