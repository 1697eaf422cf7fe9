//! JSON objects, one after another or in one array. A file is read whole when it is opened, so no
//! late key or value can be missed, and that pass also marks where its parts begin.

mod objects;
mod shape;
pub(super) mod writer;

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use arrow::json::ReaderBuilder;
use datafusion::common::stats::Precision;
use datafusion::common::{Result, plan_err};

use objects::Objects;
use shape::Members;

use super::input_format::Format;
use super::reader::{BATCH_BYTES, Decoder, Opening, Part, Reader, Wanted};
use super::text::encoding::{self, Charset};
use crate::error::FileResult;
use crate::error::Warning;
use crate::storage::input::Input;

const PART_BYTES: u64 = 4 << 20;
/// The decoder sets room aside for each field of each row, there or not.
const BATCH_FIELDS: usize = 1 << 18;

#[derive(Debug)]
pub(crate) struct JsonFile {
    input: Input,
    charset: Charset,
    schema: SchemaRef,
    parts: Vec<(Range<u64>, usize)>,
    warning: Option<Warning>,
}

pub(crate) fn open(inputs: &[Input], opening: Opening) -> Result<Vec<JsonFile>> {
    if let Some((option, _)) = opening.options.first() {
        return plan_err!("JSON files take no options, but {option} was given");
    }
    Ok(opening.each(inputs, open_file)?)
}

fn open_file(input: &Input) -> FileResult<JsonFile> {
    let file = input.open()?;
    let mut head = Vec::new();
    let read =
        file.content(0..encoding::HEAD_BYTES as u64).and_then(|mut it| it.read_to_end(&mut head));
    read.map_err(|error| input.failure(error))?;
    let charset = Charset::declared(&head, None).map_err(|why| input.error(why))?;
    let charset = charset.unwrap_or(Charset::utf8());
    let can_split = charset.is_utf8() && file.compression().is_none();
    let mut objects = Objects::new(input, charset, 0..u64::MAX)?;
    let (mut members, mut parts) = (Members::default(), Vec::new());
    let (mut start, mut rows, mut warning) = (0, 0, None);
    while let Some(object) = objects.next()? {
        match members.learn(object) {
            Err(clash) => return Err(objects.error(clash.cause).in_column(&clash.path.join("."))),
            Ok(Some(key)) if warning.is_none() => {
                let text =
                    format!("an object repeats the key {key:?}, and only its last value is kept");
                warning = Some(Warning::new(objects.error(text).to_string()));
            }
            Ok(_) => {}
        }
        rows += 1;
        if can_split && objects.offset() - start >= PART_BYTES {
            parts.push((start..objects.offset(), rows));
            (start, rows) = (objects.offset(), 0);
        }
    }
    objects.check_end()?;
    parts.push((start..u64::MAX, rows));
    let schema = Arc::new(Schema::new(members.fields()));
    Ok(JsonFile { input: input.clone(), charset, schema, parts, warning })
}

impl Reader for JsonFile {
    fn warning(&self) -> Option<Warning> {
        self.warning.clone()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn parts(&self) -> Vec<Part> {
        let part = |(range, rows): &(Range<u64>, usize)| Part {
            bytes: range.end.min(self.input.size()) - range.start,
            rows: Precision::Exact(*rows),
        };
        self.parts.iter().map(part).collect()
    }

    fn read(self: Arc<Self>, part: usize, wanted: Wanted) -> FileResult<Box<dyn Decoder>> {
        let schema = self.schema.project(&wanted.columns).map_err(|it| self.input.failure(it))?;
        let fields = schema.flattened_fields().len().max(1);
        let batch_size = wanted.batch_size.min(BATCH_FIELDS / fields).max(1);
        let builder = ReaderBuilder::new(Arc::new(schema)).with_batch_size(batch_size);
        let decoder = builder.with_coerce_primitive(true).build_decoder();
        Ok(Box::new(JsonDecoder {
            decoder: decoder.map_err(|error| self.input.failure(error))?,
            objects: Objects::new(&self.input, self.charset, self.parts[part].0.clone())?,
            batch_size,
            batch_bytes: 0,
            file: self,
        }))
    }
}

struct JsonDecoder {
    file: Arc<JsonFile>,
    objects: Objects,
    decoder: arrow::json::reader::Decoder,
    batch_size: usize,
    batch_bytes: usize,
}

impl Decoder for JsonDecoder {
    fn next_batch(&mut self) -> FileResult<Option<RecordBatch>> {
        let damaged = |error| Format::Json.damaged(&self.file.input, error);
        self.batch_bytes = 0;
        while self.decoder.len() < self.batch_size && self.batch_bytes < BATCH_BYTES {
            let Some(object) = self.objects.next()? else { break };
            self.batch_bytes += self.decoder.decode(object).map_err(damaged)?;
        }
        self.decoder.flush().map_err(damaged)
    }

    /// The decoder keeps a copy of a batch's text, and an index of about that size.
    fn memory(&self) -> usize {
        self.objects.memory() + 2 * self.batch_bytes
    }
}
