//! The rows of one slice: flat columns from our decoder, and the others from the `parquet` crate's.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};
use parquet::errors::Result;
use parquet::file::serialized_reader::SerializedPageReader;

use super::file::{ParquetFile, Slice};
use super::flat::FlatColumn;
use crate::error::FileResult;
use crate::formats::input_format::Format;
use crate::formats::reader::{BATCH_BYTES, Decoder, Wanted};
use crate::storage::range::RangeReader;

/// A column being read holds a dictionary and a page, which writers limit to about 1 MiB each.
const COLUMN_BYTES: usize = 2 << 20;

pub(super) struct SliceDecoder {
    file: Arc<ParquetFile>,
    bytes: Arc<RangeReader>,
    row_group: usize,
    /// What is yet to be read of the row group, and whether the slice ends where that does.
    left: Range<usize>,
    is_last: bool,
    columns: Vec<usize>,
    schema: SchemaRef,
    batch_size: usize,
    /// One for each column. Those that have none come from `others`.
    flat: Vec<Option<FlatColumn>>,
    others: Option<ParquetRecordBatchReader>,
    memory: usize,
}

impl SliceDecoder {
    pub fn open(file: Arc<ParquetFile>, part: usize, wanted: Wanted) -> FileResult<Self> {
        let slice @ Slice { row_group, rows } = &file.slices[part];
        let (group, bytes) = (file.row_group(slice), Arc::new(wanted.file));
        let chunks = file.chunks(slice, &wanted.columns);
        let sizes: Vec<_> = chunks.iter().map(|chunk| chunk.uncompressed_size() as usize).collect();
        let group_rows = group.num_rows() as usize;
        let row_bytes = sizes.iter().sum::<usize>() / group_rows;
        let flat = |&column: &usize| {
            let chunk = group.column(file.leaves[column].filter(|_| file.options.flat_decoder)?);
            if !chunk.encodings().all(FlatColumn::may_decode) {
                return None;
            }
            let pages =
                SerializedPageReader::new(Arc::clone(&bytes), chunk, group_rows, None).ok()?;
            let data_type = file.metadata.schema().field(column).data_type();
            let mut flat = FlatColumn::new(Box::new(pages), chunk.column_descr(), data_type)?;
            flat.skip(rows.start).map(|()| flat)
        };
        let schema = file.metadata.schema().project(&wanted.columns);
        let mut this = Self {
            row_group: *row_group,
            left: rows.clone(),
            is_last: rows.end == group_rows,
            schema: Arc::new(schema.map_err(|error| file.input.failure(error))?),
            batch_size: wanted
                .batch_size
                .min(BATCH_BYTES / row_bytes.max(1))
                .min(group_rows)
                .max(1),
            flat: wanted.columns.iter().map(flat).collect(),
            others: None,
            memory: sizes.iter().map(|&size| size.min(COLUMN_BYTES)).sum(),
            columns: wanted.columns,
            bytes,
            file,
        };
        this.open_others().map_err(|error| Format::Parquet.damaged(&this.file.input, error))?;
        Ok(this)
    }

    /// Starts the crate's decoder at the next row, on the columns that ours does not read.
    fn open_others(&mut self) -> Result<()> {
        let others = self.columns.iter().zip(&self.flat).filter(|(_, flat)| flat.is_none());
        let others: Vec<_> = others.map(|(&column, _)| column).collect();
        if others.is_empty() {
            return Ok(());
        }
        let (file, metadata) = (RangeReader::clone(&self.bytes), self.file.metadata.clone());
        let mut builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata)
            .with_row_groups(vec![self.row_group])
            .with_projection(ProjectionMask::roots(self.file.metadata.parquet_schema(), others))
            .with_batch_size(self.batch_size);
        if self.left.start > 0 || !self.is_last {
            builder = builder.with_offset(self.left.start).with_limit(self.left.len());
        }
        self.others = Some(builder.build()?);
        Ok(())
    }

    /// The next `rows` rows, or None if the file does not have just those.
    fn read(&mut self, rows: usize) -> Result<Option<RecordBatch>> {
        let mut own = vec![];
        for at in 0..self.flat.len() {
            let values = self.flat[at].as_mut().map(|flat| flat.read(rows));
            if let Some(None) = values {
                self.flat[at] = None;
                self.open_others()?;
            }
            own.push(values.flatten());
        }
        let others = self.others.as_mut().and_then(Iterator::next).transpose()?;
        let mut others = others.iter().flat_map(|batch| batch.columns().iter().cloned());
        let columns =
            own.into_iter().map(|own| own.or_else(|| others.next()).filter(|it| it.len() == rows));
        let Some(columns) = columns.collect() else { return Ok(None) };
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns, &options)?;
        Ok(Some(self.file.conversions.apply(&self.columns, batch)?))
    }

    fn has_more_than_it_should(&mut self) -> bool {
        self.is_last && !self.flat.iter_mut().flatten().all(FlatColumn::is_at_end)
            || self.others.as_mut().and_then(Iterator::next).is_some()
    }
}

impl Decoder for SliceDecoder {
    fn next_batch(&mut self) -> FileResult<Option<RecordBatch>> {
        let rows = self.left.len().min(self.batch_size);
        let batch = match rows {
            0 if !self.has_more_than_it_should() => return Ok(None),
            0 => None,
            _ => {
                self.read(rows).map_err(|error| Format::Parquet.damaged(&self.file.input, error))?
            }
        };
        self.left.start += rows;
        let miscounted = "the file is damaged: a row group has not the rows that its footer counts";
        batch.map(Some).ok_or_else(|| self.file.input.error(miscounted))
    }

    fn memory(&self) -> usize {
        self.memory
    }
}

#[cfg(test)]
mod tests;
