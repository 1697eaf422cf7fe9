//! The rows of one slice: flat columns from our decoder, and the others from the `parquet` crate's.

use std::io::{BufReader, Read};
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{ChunkReader, Length};

use super::flat::FlatColumn;
use super::{ParquetFile, Slice};
use crate::error::FileResult;
use crate::formats::input_format::Format;
use crate::formats::reader::{BATCH_BYTES, Decoder, Wanted};
use crate::storage::range::RangeReader;

/// A column being read holds about a dictionary and a page.
const COLUMN_BYTES: usize = 2 << 20;

pub(super) struct Rows {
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

impl Rows {
    pub fn open(file: Arc<ParquetFile>, part: usize, wanted: Wanted) -> FileResult<Self> {
        let slice @ Slice { row_group, rows } = &file.slices[part];
        let (group, bytes) = (file.row_group(slice), Arc::new(wanted.file));
        let mask = ProjectionMask::roots(file.metadata.parquet_schema(), wanted.columns.clone());
        let leaves = group.columns().iter().enumerate().filter(|(at, _)| mask.leaf_included(*at));
        let sizes: Vec<_> = leaves.map(|(_, leaf)| leaf.uncompressed_size() as usize).collect();
        let row_bytes = sizes.iter().sum::<usize>() / group.num_rows() as usize;
        // The other decoder cuts its batches to this count, right or wrong.
        let most_rows = file.metadata.metadata().file_metadata().num_rows() as usize;
        let flat = |&column: &usize| {
            let field = file.metadata.schema().field(column);
            let mut flat = FlatColumn::open(&bytes, group, file.leaves[column]?, field)?;
            flat.skip(rows.start).map(|()| flat)
        };
        let schema = file.metadata.schema().project(&wanted.columns);
        let mut this = Self {
            row_group: *row_group,
            left: rows.clone(),
            is_last: rows.end == group.num_rows() as usize,
            schema: Arc::new(schema.map_err(|error| file.input.failure(error))?),
            batch_size: wanted.batch_size.min(BATCH_BYTES / row_bytes.max(1)).min(most_rows).max(1),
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
        Ok(Some(RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns, &options)?))
    }

    fn has_more_than_it_should(&mut self) -> bool {
        self.is_last && !self.flat.iter_mut().flatten().all(FlatColumn::is_at_end)
            || self.others.as_mut().and_then(Iterator::next).is_some()
    }
}

impl Decoder for Rows {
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

impl Length for RangeReader {
    fn len(&self) -> u64 {
        self.end()
    }
}

impl ChunkReader for RangeReader {
    type T = BufReader<Self>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        // Only page headers are read this way, and they are short.
        Ok(BufReader::with_capacity(512, self.narrow(start..self.end())))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        if start.saturating_add(length as u64) > self.end() {
            return Err(ParquetError::EOF("a page lies beyond the end of the file".into()));
        }
        let mut bytes = vec![0; length];
        self.narrow(start..self.end()).read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}

#[cfg(test)]
mod tests;
