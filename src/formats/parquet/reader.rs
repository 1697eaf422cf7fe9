//! A Parquet file as a scan sees it.

use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, ScalarValue};

use super::file::{ParquetFile, Slice};
use super::slice::SliceDecoder;
use super::types::has_variant;
use crate::error::{FileResult, Warning, guarded};
use crate::formats::reader::{
    Bounds, Decoder, Index, PageBounds, Part, Reader, SelectiveDecoder, SelectiveReader, Wanted,
};
use crate::storage::range::RangeReader;

impl Reader for ParquetFile {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.conversions().schema)
    }

    fn metadata(&self, name: &str) -> Option<&str> {
        let entries = self.metadata.metadata().file_metadata().key_value_metadata()?;
        entries.iter().find(|entry| entry.key == name)?.value.as_deref()
    }

    fn parts(&self) -> Vec<Part> {
        let all_rows: f64 = self.slices.iter().map(|slice| slice.rows.len() as f64).sum();
        let part = |slice: &Slice| Part {
            bytes: (self.input.size() as f64 * slice.rows.len() as f64 / all_rows) as u64,
            rows: Precision::Exact(slice.rows.len()),
        };
        self.slices.iter().map(part).collect()
    }

    fn byte_ranges(&self, part: usize, columns: &[usize]) -> Vec<Range<u64>> {
        let chunks = self.chunks(&self.slices[part], columns).into_iter();
        chunks
            .map(|chunk| chunk.byte_range())
            .map(|(start, length)| start..start + length)
            .collect()
    }

    fn read(self: Arc<Self>, part: usize, wanted: Wanted) -> FileResult<Box<dyn Decoder>> {
        Ok(Box::new(SliceDecoder::open(self, part, wanted)?))
    }

    fn selective(self: Arc<Self>) -> Option<Arc<dyn SelectiveReader>> {
        Some(self)
    }

    fn warning(&self) -> Option<Warning> {
        let columns = self.metadata.parquet_schema().root_schema().get_fields();
        let name = columns.iter().find(|column| has_variant(column))?.name();
        let remark = "it has VARIANT values, which are not decoded but shown as they are stored";
        Some(Warning::new(self.input.error(remark).in_column(name).to_string()))
    }

    fn bounds(&self, column: usize) -> Option<Bounds> {
        guarded(&self.input.name, || Ok(self.column_bounds(column))).ok()?
    }

    fn statistics(&self, columns: &[usize]) -> Option<Vec<ColumnStatistics>> {
        guarded(&self.input.name, || Ok(self.column_statistics(columns))).ok()?
    }
}

impl SelectiveReader for ParquetFile {
    fn longest_batch(&self, part: usize, columns: &[usize]) -> usize {
        self.batch_rows(&self.slices[part], columns)
    }

    fn select(
        self: Arc<Self>,
        part: usize,
        wanted: Wanted,
    ) -> FileResult<Box<dyn SelectiveDecoder>> {
        Ok(Box::new(SliceDecoder::open(self, part, wanted)?))
    }

    fn index_ranges(&self, part: usize, column: usize, index: Index) -> Vec<Range<u64>> {
        self.stored_index(part, column, index).unwrap_or_default()
    }

    fn may_contain(
        &self,
        part: usize,
        column: usize,
        values: &[ScalarValue],
        file: &RangeReader,
    ) -> bool {
        self.bloom_filter_has(part, column, values, file) != Some(false)
    }

    fn page_bounds(&self, part: usize, column: usize, file: &RangeReader) -> Option<PageBounds> {
        self.read_page_bounds(part, column, file)
    }
}
