//! The rows of one slice: flat columns from our decoder, and the others from the `parquet` crate's.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::SchemaRef;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};
use parquet::errors::Result;

use super::file::{ParquetFile, Slice};
use super::flat::{FlatColumn, pages_of};
use crate::error::{FileError, FileResult};
use crate::formats::input_format::Format;
use crate::formats::reader::{BATCH_BYTES, Decoder, SelectiveDecoder, Wanted};
use crate::formats::selection::{Encoded, Selection};
use crate::storage::range::RangeReader;

/// A column being read holds a dictionary and a page, which writers limit to about 1 MiB each.
const COLUMN_BYTES: usize = 2 << 20;
/// The crate's decoder reads through a gap of up to this many rows. After a longer one it is started
/// anew, which decodes the dictionaries again but skips the pages between.
const SHORT_GAP: usize = 1 << 15;

pub(super) struct SliceDecoder {
    file: Arc<ParquetFile>,
    bytes: Arc<RangeReader>,
    row_group: usize,
    /// Those of the row group that are the slice, and whether it ends where that does.
    rows: Range<usize>,
    is_last: bool,
    /// The first row of the slice that is yet to be read.
    next: usize,
    columns: Vec<usize>,
    schema: SchemaRef,
    batch_size: usize,
    /// One for each column. Those that have none come from `others`, once it is needed.
    flat: Vec<Option<FlatColumn>>,
    others: Option<ParquetRecordBatchReader>,
    memory: usize,
}

impl ParquetFile {
    /// The most rows of these columns that a batch should have.
    pub(super) fn batch_rows(&self, slice: &Slice, columns: &[usize]) -> usize {
        let rows = self.row_group(slice).num_rows() as usize;
        let row_bytes = self.chunk_sizes(slice, columns).sum::<usize>() / rows;
        (BATCH_BYTES / row_bytes.max(1)).clamp(1, rows)
    }

    fn chunk_sizes(&self, slice: &Slice, columns: &[usize]) -> impl Iterator<Item = usize> {
        self.chunks(slice, columns).into_iter().map(|chunk| chunk.uncompressed_size() as usize)
    }
}

impl SliceDecoder {
    pub fn open(file: Arc<ParquetFile>, part: usize, wanted: Wanted) -> FileResult<Self> {
        let slice @ Slice { row_group, rows } = &file.slices[part];
        let (group, bytes) = (file.row_group(slice), Arc::new(wanted.file));
        let group_rows = group.num_rows() as usize;
        let flat = |&column: &usize| {
            let chunk = group.column(file.leaves[column].filter(|_| file.options.flat_decoder)?);
            if !chunk.encodings().all(FlatColumn::may_decode) {
                return None;
            }
            let pages = pages_of(Arc::clone(&bytes), chunk, group_rows).ok()?;
            let data_type = file.metadata.schema().field(column).data_type();
            FlatColumn::new(pages, chunk.column_descr(), data_type)
        };
        let schema = file.metadata.schema().project(&wanted.columns);
        let memory = file.chunk_sizes(slice, &wanted.columns).map(|it| it.min(COLUMN_BYTES)).sum();
        Ok(Self {
            row_group: *row_group,
            rows: rows.clone(),
            is_last: rows.end == group_rows,
            next: 0,
            schema: Arc::new(schema.map_err(|error| file.input.failure(error))?),
            batch_size: wanted.batch_size.min(file.batch_rows(slice, &wanted.columns)).max(1),
            flat: wanted.columns.iter().map(flat).collect(),
            others: None,
            memory,
            columns: wanted.columns,
            bytes,
            file,
        })
    }

    /// The crate's decoder on the columns that ours does not read, from a row of the slice on.
    fn open_others(&self, row: usize) -> Result<ParquetRecordBatchReader> {
        let others = self.columns.iter().zip(&self.flat).filter(|(_, flat)| flat.is_none());
        let others = others.map(|(&column, _)| column);
        let (file, metadata) =
            (RangeReader::clone(&self.bytes), self.file.metadata.for_the_crate()?);
        let mut builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata)
            .with_row_groups(vec![self.row_group])
            .with_projection(ProjectionMask::roots(self.file.metadata.parquet_schema(), others))
            .with_batch_size(self.batch_size);
        let first = self.rows.start + row;
        if first > 0 || !self.is_last {
            builder = builder.with_offset(first).with_limit(self.rows.end - first);
        }
        builder.build()
    }

    /// A batch of those columns, or None if the file does not have just its rows.
    fn read_others(&mut self, rows: &Selection) -> Result<Option<Vec<ArrayRef>>> {
        let gap = rows.rows.start - self.next;
        let others = match self.others.take().filter(|_| gap <= SHORT_GAP) {
            Some(mut others) => {
                others.by_ref().take(gap / self.batch_size).try_for_each(|it| it.map(drop))?;
                others
            }
            None => self.open_others(rows.rows.start)?,
        };
        let batch = self.others.insert(others).next().transpose()?;
        let Some(batch) = batch.filter(|it| it.num_rows() == rows.rows.len()) else {
            return Ok(None);
        };
        let Some(offsets) = rows.offsets else { return Ok(Some(batch.columns().to_vec())) };
        let offsets = UInt32Array::from(offsets.to_vec());
        let columns = batch.columns().iter().map(|column| take(column, &offsets, None));
        Ok(Some(columns.collect::<Result<_, _>>()?))
    }

    /// One of the columns, unless it is, or from now on has to be, left to the crate's decoder.
    fn read_flat(
        &mut self,
        at: usize,
        rows: &Selection,
        may_stay_encoded: bool,
    ) -> Option<Encoded> {
        let (first, count) = (self.rows.start + rows.rows.start, rows.rows.len());
        let values = self.flat[at].as_mut()?.read(first, count, rows.offsets, may_stay_encoded);
        if values.is_none() {
            (self.flat[at], self.others) = (None, None);
        }
        values
    }

    fn read_batch(&mut self, rows: &Selection) -> Result<Option<RecordBatch>> {
        let own: Vec<_> = (0..self.flat.len()).map(|at| self.read_flat(at, rows, false)).collect();
        let has_others = own.iter().any(Option::is_none);
        let others = if has_others { self.read_others(rows)? } else { None };
        self.next = rows.rows.end;
        let mut others = others.into_iter().flatten();
        let column =
            |own: Option<Encoded>| own.map(|it| it.decoded()).or_else(|| others.next().map(Ok));
        let columns = own.into_iter().map(column).collect::<Option<Result<_, _>>>();
        let Some(columns) = columns.transpose()? else { return Ok(None) };
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        let batch = RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns, &options)?;
        Ok(Some(self.file.conversions().apply(&self.columns, batch)?))
    }

    fn batch(&mut self, rows: &Selection) -> FileResult<RecordBatch> {
        let batch = self.read_batch(rows);
        let batch = batch.map_err(|error| Format::Parquet.damaged(&self.file.input, error))?;
        batch.ok_or_else(|| self.miscounted())
    }

    fn has_more_than_it_should(&mut self) -> bool {
        self.is_last && !self.flat.iter_mut().flatten().all(FlatColumn::is_at_end)
            || self.others.as_mut().and_then(Iterator::next).is_some()
    }

    fn miscounted(&self) -> FileError {
        let cause = "the file is damaged: a row group has not the rows that its footer counts";
        self.file.input.error(cause)
    }
}

impl Decoder for SliceDecoder {
    fn next_batch(&mut self) -> FileResult<Option<RecordBatch>> {
        let rows = self.next..self.rows.len().min(self.next + self.batch_size);
        match rows.is_empty() {
            true if self.has_more_than_it_should() => Err(self.miscounted()),
            true => Ok(None),
            false => self.batch(&Selection { rows, offsets: None }).map(Some),
        }
    }

    fn memory(&self) -> usize {
        self.memory
    }
}

impl SelectiveDecoder for SliceDecoder {
    fn read(&mut self, rows: &Selection) -> FileResult<Vec<ArrayRef>> {
        Ok(self.batch(rows)?.into_parts().1)
    }

    fn read_encoded(&mut self, rows: &Selection) -> FileResult<Encoded> {
        let values = match self.read_flat(0, rows, true) {
            Some(values) => values,
            None => Encoded::Plain(self.read(rows)?.swap_remove(0)),
        };
        // A filter must not pass a file that has more rows than it counts, since those go untested.
        let is_done = rows.offsets.is_none() && rows.rows.end == self.rows.len();
        if is_done && self.has_more_than_it_should() { Err(self.miscounted()) } else { Ok(values) }
    }

    fn memory(&self) -> usize {
        self.memory
    }
}

#[cfg(test)]
mod tests;
