//! Arrow IPC. A part of a file is a run of its batches. A stream is one part.

mod lengths;
pub(super) mod writer;

use std::io::{BufReader, Read};
use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use arrow::ipc::reader::{FileReader, StreamReader};
use datafusion::common::stats::Precision;

use super::input_format::Format;
use super::reader::{BATCH_BYTES, Decoder, Part, Reader, Wanted};
use crate::error::FileResult;
use crate::storage::input::Input;

#[derive(Debug)]
pub(crate) struct IpcFile {
    input: Input,
    schema: SchemaRef,
    /// The batches of each part, or `None` for a stream.
    runs: Option<Vec<Range<usize>>>,
}

pub(crate) fn open(input: &Input) -> FileResult<IpcFile> {
    let file = input.open()?;
    let read = || -> Result<_, ArrowError> {
        let mut magic = [0; 6];
        file.clone().read_exact(&mut magic)?;
        if magic != *b"ARROW1" {
            lengths::check_stream(&file)?;
            return Ok((StreamReader::try_new(file, None)?.schema(), None));
        }
        lengths::check_file(&file)?;
        let reader = FileReader::try_new(file, None)?;
        let (batches, parts) = (reader.num_batches(), input.size().div_ceil(BATCH_BYTES as u64));
        let length = batches.div_ceil(parts as usize).max(1);
        let runs = (0..batches).step_by(length).map(|start| start..batches.min(start + length));
        Ok((reader.schema(), Some(runs.collect())))
    };
    let (schema, runs) = read().map_err(|error| Format::Arrow.damaged(input, error))?;
    Ok(IpcFile { input: input.clone(), schema, runs })
}

impl Reader for IpcFile {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn parts(&self) -> Vec<Part> {
        let count = self.runs.as_ref().map_or(1, Vec::len);
        let bytes = self.input.size() / count.max(1) as u64;
        vec![Part { bytes, rows: Precision::Absent }; count]
    }

    fn read(self: Arc<Self>, part: usize, wanted: Wanted) -> FileResult<Box<dyn Decoder>> {
        let (file, columns) = (wanted.file, Some(wanted.columns));
        let start = || -> Result<Stored, ArrowError> {
            let Some(runs) = &self.runs else {
                return Ok(Box::new(StreamReader::try_new(BufReader::new(file), columns)?));
            };
            let mut reader = FileReader::try_new(file, columns)?;
            reader.set_index(runs[part].start)?;
            Ok(Box::new(reader.take(runs[part].len())))
        };
        let stored = start().map_err(|error| Format::Arrow.damaged(&self.input, error))?;
        Ok(Box::new(Rows { file: self, stored, rest: None, batch_size: wanted.batch_size }))
    }
}

type Stored = Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + Send>;

struct Rows {
    file: Arc<IpcFile>,
    stored: Stored,
    /// What is left of a stored batch that was too long.
    rest: Option<RecordBatch>,
    batch_size: usize,
}

impl Decoder for Rows {
    fn next_batch(&mut self) -> FileResult<Option<RecordBatch>> {
        let Some(batch) = self.rest.take().map(Ok).or_else(|| self.stored.next()) else {
            return Ok(None);
        };
        let batch = batch.map_err(|error| Format::Arrow.damaged(&self.file.input, error))?;
        let rows = batch.num_rows().min(self.batch_size);
        self.rest = (rows < batch.num_rows()).then(|| batch.slice(rows, batch.num_rows() - rows));
        Ok(Some(batch.slice(0, rows)))
    }

    /// A slice is counted with all of the batch that it shares.
    fn memory(&self) -> usize {
        0
    }
}
