//! Reading Arrow files and streams. A part is a run of batches.

use std::collections::HashMap;
use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::buffer::{Buffer, MutableBuffer};
use arrow::datatypes::{Field, SchemaRef};
use arrow::error::ArrowError;
use arrow::ipc::reader::{read_dictionary, read_record_batch};
use arrow::ipc::{MessageHeader, root_as_message};
use datafusion::common::stats::Precision;
use datafusion::common::utils::memory::get_record_batch_memory_size;

use super::messages::{self, Message, Stream};
use crate::error::FileResult;
use crate::formats::extension::Conversions;
use crate::formats::input_format::Format;
use crate::formats::reader::{BATCH_BYTES, Decoder, Part, Reader, Wanted};
use crate::storage::input::Input;
use crate::storage::range::RangeReader;

#[derive(Debug)]
pub(crate) struct IpcFile {
    input: Input,
    streams: Vec<Stream>,
    conversions: Conversions,
    runs: Vec<Run>,
}

/// The messages of one part, by their places in a stream.
#[derive(Debug)]
struct Run {
    stream: usize,
    /// Those that come before the stream's first batch, which every part needs.
    dictionaries: Range<usize>,
    batches: Range<usize>,
}

pub(crate) fn open(input: &Input) -> FileResult<IpcFile> {
    let streams =
        messages::streams(&input.open()?).map_err(|it| Format::Arrow.damaged(input, it))?;
    let first = streams.first().ok_or_else(|| input.error("the file has no columns"))?;
    let columns = |stream: &Stream| {
        let fields = stream.schema.fields().iter();
        fields.map(|it| (it.name().clone(), it.data_type().clone())).collect::<Vec<_>>()
    };
    if let Some(at) = streams.iter().skip(1).position(|it| columns(it) != columns(first)) {
        let cause = format!("its stream {} has other columns than its first", at + 2);
        return Err(input.error(cause));
    }
    let conversions =
        Conversions::new(first.schema.fields().iter().enumerate().map(|(at, field)| {
            Field::clone(field)
                .with_nullable(streams.iter().any(|it| it.schema.field(at).is_nullable()))
        }));
    let runs = streams.iter().enumerate().flat_map(|(at, it)| runs(at, &it.messages)).collect();
    Ok(IpcFile { input: input.clone(), streams, conversions, runs })
}

/// Cuts a stream into runs of about [`BATCH_BYTES`], unless its dictionaries change along the way.
fn runs(stream: usize, messages: &[Message]) -> Vec<Run> {
    let is_dictionary = |message: &&Message| message.kind == MessageHeader::DictionaryBatch;
    let first = messages.iter().take_while(is_dictionary).count();
    let can_cut = messages.iter().filter(is_dictionary).count() == first;
    let (mut runs, mut start, mut bytes) = (Vec::new(), first, 0);
    for (at, message) in messages.iter().enumerate().skip(first) {
        bytes += message.body.end - message.header.start;
        if at + 1 == messages.len() || can_cut && bytes >= BATCH_BYTES as u64 {
            runs.push(Run { stream, dictionaries: 0..first, batches: start..at + 1 });
            (start, bytes) = (at + 1, 0);
        }
    }
    runs
}

impl Reader for IpcFile {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.conversions.schema)
    }

    fn metadata(&self, name: &str) -> Option<&str> {
        self.streams[0].schema.metadata().get(name).map(String::as_str)
    }

    fn parts(&self) -> Vec<Part> {
        let part = |run: &Run| {
            let messages = self.streams[run.stream].messages[run.batches.clone()].iter();
            Part {
                bytes: messages.clone().map(|it| it.body.end - it.header.start).sum(),
                rows: Precision::Exact(messages.map(|it| it.rows).fold(0, usize::saturating_add)),
            }
        };
        self.runs.iter().map(part).collect()
    }

    fn byte_ranges(&self, part: usize, _: &[usize]) -> Vec<Range<u64>> {
        let Run { stream, dictionaries, batches } = &self.runs[part];
        let messages = &self.streams[*stream].messages;
        let range = |at: usize| messages[at].header.start..messages[at].body.end;
        dictionaries.clone().chain(batches.clone()).map(range).collect()
    }

    fn read(self: Arc<Self>, part: usize, wanted: Wanted) -> FileResult<Box<dyn Decoder>> {
        let Run { stream, dictionaries, batches } = &self.runs[part];
        let (stream, left) = (*stream, dictionaries.clone().chain(batches.clone()));
        let dictionaries = HashMap::new();
        Ok(Box::new(IpcDecoder { file: self, wanted, stream, left, dictionaries, rest: None }))
    }
}

struct IpcDecoder {
    file: Arc<IpcFile>,
    wanted: Wanted,
    stream: usize,
    /// The messages that are yet to be read.
    left: std::iter::Chain<Range<usize>, Range<usize>>,
    dictionaries: HashMap<i64, ArrayRef>,
    /// What is left of a stored batch that was too long.
    rest: Option<RecordBatch>,
}

impl IpcDecoder {
    fn next_stored(&mut self) -> Result<Option<RecordBatch>, ArrowError> {
        let Stream { schema, messages } = &self.file.streams[self.stream];
        let (file, columns) = (&self.wanted.file, &self.wanted.columns);
        let unreadable = || ArrowError::IpcError("a header is unreadable".into());
        for message in self.left.by_ref().map(|at| &messages[at]) {
            let header = messages::bytes(file, message.header.clone())?;
            let header = root_as_message(&header).map_err(|_| unreadable())?;
            let (body, version) = (aligned_bytes(file, message.body.clone())?, header.version());
            if let Some(dictionary) = header.header_as_dictionary_batch() {
                read_dictionary(&body, dictionary, schema, &mut self.dictionaries, &version)?;
                continue;
            }
            let batch = header.header_as_record_batch().ok_or_else(unreadable)?;
            let (schema, dictionaries) = (Arc::clone(schema), &self.dictionaries);
            return read_record_batch(&body, batch, schema, dictionaries, Some(columns), &version)
                .map(Some);
        }
        Ok(None)
    }

    fn next_slice(&mut self) -> Result<Option<RecordBatch>, ArrowError> {
        if self.rest.is_none() {
            self.rest = self.next_stored()?;
        }
        let Some(batch) = self.rest.take() else { return Ok(None) };
        let rows = batch.num_rows().min(self.wanted.batch_size);
        self.rest = (rows < batch.num_rows()).then(|| batch.slice(rows, batch.num_rows() - rows));
        self.file.conversions.apply(&self.wanted.columns, batch.slice(0, rows)).map(Some)
    }
}

/// In a buffer that arrays of any type can point into.
fn aligned_bytes(file: &RangeReader, range: Range<u64>) -> Result<Buffer, ArrowError> {
    let mut bytes = MutableBuffer::from_len_zeroed((range.end - range.start) as usize);
    file.narrow(range).read_exact(&mut bytes)?;
    Ok(bytes.into())
}

impl Decoder for IpcDecoder {
    fn next_batch(&mut self) -> FileResult<Option<RecordBatch>> {
        self.next_slice().map_err(|error| Format::Arrow.damaged(&self.file.input, error))
    }

    /// A slice is counted with all of the batch that it shares.
    fn memory(&self) -> usize {
        0
    }

    /// The columns all point into the body of one message, which must be counted once.
    fn memory_of(&self, batch: &RecordBatch) -> usize {
        get_record_batch_memory_size(batch)
    }
}
