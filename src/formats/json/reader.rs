//! A JSON file as the scan sees it: a schema, and parts that can be read on their own.

use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::stats::Precision;

use super::decoder::JsonDecoder;
use super::file::JsonFile;
use super::sniffer::JsonPart;
use crate::error::FileResult;
use crate::formats::reader::{Decoder, Part, Reader, Wanted};

impl Reader for JsonFile {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn parts(&self) -> Vec<Part> {
        let part = |JsonPart { span, rows, .. }: &JsonPart| Part {
            bytes: span.bytes.end.min(self.input.size()) - span.bytes.start,
            rows: Precision::Exact(*rows),
        };
        self.parts.iter().map(part).collect()
    }

    fn byte_ranges(&self, part: usize, _columns: &[usize]) -> Vec<Range<u64>> {
        vec![self.parts[part].span.bytes.clone()]
    }

    fn read(self: Arc<Self>, part: usize, wanted: Wanted) -> FileResult<Box<dyn Decoder>> {
        Ok(Box::new(JsonDecoder::new(self, part, wanted)?))
    }
}
