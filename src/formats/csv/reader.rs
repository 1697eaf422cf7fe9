//! A CSV file as the scan sees it: a schema, and parts that can be read on their own.

use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::stats::Precision;

use super::decoder::CsvDecoder;
use super::delimited::Sniffed;
use super::file::CsvFile;
use crate::error::FileResult;
use crate::formats::reader::{Decoder, Part, Reader, Wanted};

/// A guess at how much smaller compressed text is, for the planner.
const COMPRESSION_RATIO: f64 = 4.0;

impl Reader for CsvFile {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn parts(&self) -> Vec<Part> {
        let Sniffed { counts, row_bytes, is_compressed, .. } = &self.sniffed;
        let rows_per_byte = if *is_compressed { COMPRESSION_RATIO } else { 1.0 } / row_bytes;
        let part = |(part, range): (usize, Range<u64>)| {
            let bytes = range.end - range.start;
            let rows = match counts {
                Some(counts) => Precision::Exact(counts[part] as usize),
                None => Precision::Inexact((bytes as f64 * rows_per_byte) as usize),
            };
            Part { bytes, rows }
        };
        self.sniffed.parts(self.input.size()).enumerate().map(part).collect()
    }

    fn byte_ranges(&self, part: usize, _columns: &[usize]) -> Vec<Range<u64>> {
        /// A part reads on to the end of its last row, which is nearly always within this.
        const OVERLAP_BYTES: u64 = 256 << 10;
        let own =
            self.sniffed.parts(self.input.size()).nth(part).filter(|_| !self.sniffed.is_compressed);
        let range = own.map_or(0..u64::MAX, |it| {
            it.start.saturating_sub(OVERLAP_BYTES)..it.end.saturating_add(OVERLAP_BYTES)
        });
        vec![range]
    }

    fn read(self: Arc<Self>, part: usize, wanted: Wanted) -> FileResult<Box<dyn Decoder>> {
        Ok(Box::new(CsvDecoder::new(self, part, wanted)?))
    }

    fn is_sampled(&self) -> bool {
        self.sniffed.is_sampled
    }
}
