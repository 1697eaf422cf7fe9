//! A column's Bloom filter, and the bounds of its pages.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::UInt64Array;
use arrow::compute::kernels::cmp::gt;
use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use parquet::DecodeResult;
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::basic::Type;
use parquet::bloom_filter::Sbbf;
use parquet::file::metadata::{
    ColumnChunkMetaData, PageIndexPolicy, ParquetMetaData, ParquetMetaDataPushDecoder,
    RowGroupMetaData,
};
use parquet::file::reader::ChunkReader;
use parquet::schema::types::{SchemaDescriptor, Type as Node};

use super::file::ParquetFile;
use crate::formats::reader::{Bounds, Index, PageBounds};
use crate::storage::range::RangeReader;

/// A column of fewer stored bytes is read in less time than its pages take to rule out.
const SMALL_CHUNK_BYTES: i64 = 16 << 10;

impl ParquetFile {
    fn chunk(&self, part: usize, column: usize) -> Option<&ColumnChunkMetaData> {
        let leaf = self.leaves[column].filter(|_| !self.conversions().changes(column))?;
        self.row_group(&self.slices[part]).columns().get(leaf)
    }

    pub(super) fn stored_index(
        &self,
        part: usize,
        column: usize,
        index: Index,
    ) -> Option<Vec<Range<u64>>> {
        let chunk = self.chunk(part, column)?;
        let range = |start: Option<i64>, length: Option<i32>| {
            let (start, length) = (u64::try_from(start?).ok()?, u64::try_from(length?).ok()?);
            Some(start..start + length).filter(|range| range.end <= self.input.size())
        };
        match index {
            Index::BloomFilter => {
                Some(vec![range(chunk.bloom_filter_offset(), chunk.bloom_filter_length())?])
            }
            Index::Pages if chunk.compressed_size() < SMALL_CHUNK_BYTES => None,
            Index::Pages => Some(vec![
                range(chunk.column_index_offset(), chunk.column_index_length())?,
                range(chunk.offset_index_offset(), chunk.offset_index_length())?,
            ]),
        }
    }

    /// `None` where the filter cannot tell.
    pub(super) fn bloom_filter_has(
        &self,
        part: usize,
        column: usize,
        values: &[ScalarValue],
        file: &RangeReader,
    ) -> Option<bool> {
        use ScalarValue::*;
        let chunk = self.chunk(part, column)?;
        let filter = Sbbf::read_from_column_chunk(chunk, file).ok()??;
        let data_type = self.metadata.schema().field(column).data_type();
        // Only types whose stored bytes follow from the value alone.
        let has = |value: &ScalarValue| match (chunk.column_type(), value) {
            _ if value.data_type() != *data_type || filter.num_blocks() == 0 => None,
            (Type::INT32, Int32(Some(it)) | Date32(Some(it))) => Some(filter.check(it)),
            (Type::INT64, Int64(Some(it))) => Some(filter.check(it)),
            (Type::BYTE_ARRAY, Utf8View(Some(it))) => Some(filter.check(it.as_bytes())),
            (Type::BYTE_ARRAY, BinaryView(Some(it))) => Some(filter.check(&it[..])),
            _ => None,
        };
        Some(values.iter().any(|value| has(value) != Some(false)))
    }

    pub(super) fn read_page_bounds(
        &self,
        part: usize,
        column: usize,
        file: &RangeReader,
    ) -> Option<PageBounds> {
        let (slice, field) = (&self.slices[part], self.metadata.schema().field(column));
        let is_interval = matches!(field.data_type(), DataType::Interval(_));
        let group = std::slice::from_ref(self.row_group(slice));
        if is_interval || !self.has_sound_bounds_in(column, self.leaves[column]?, group) {
            return None;
        }
        let metadata = self.with_page_index(part, column, file)?;
        let (bounds, places) = (metadata.column_index()?, metadata.offset_index()?);
        let stored = metadata.file_metadata().schema_descr();
        let converter = StatisticsConverter::from_column_index(0, field, stored).ok()?;
        let min = converter.data_page_mins(bounds, places, &[0]).ok()?;
        let max = converter.data_page_maxes(bounds, places, &[0]).ok()?;
        let null_count = converter.data_page_null_counts(bounds, places, &[0]).ok()?;

        let pages = places.first()?.first()?.page_locations();
        let starts = pages.iter().map(|page| page.first_row_index);
        let edges = starts.chain([self.row_group(slice).num_rows()]).map(usize::try_from);
        let edges = edges.collect::<Result<Vec<_>, _>>().ok()?;
        let is_sound = edges[0] == 0
            && edges.is_sorted()
            && [min.len(), max.len(), null_count.len()] == [pages.len(); 3]
            && gt(&min, &max).ok()?.true_count() == 0;
        let within = |row: usize| row.clamp(slice.rows.start, slice.rows.end) - slice.rows.start;
        is_sound.then(|| PageBounds {
            rows: edges.windows(2).map(|page| within(page[0])..within(page[1])).collect(),
            row_counts: Arc::new(UInt64Array::from_iter_values(
                edges.windows(2).map(|page| (page[1] - page[0]) as u64),
            )),
            bounds: Bounds { min, max, null_count: Arc::new(null_count) },
        })
    }

    /// The `parquet` crate reads only the indexes of a whole file. So it is shown a file that has
    /// just this chunk, and nothing but its two indexes.
    fn with_page_index(
        &self,
        part: usize,
        column: usize,
        file: &RangeReader,
    ) -> Option<ParquetMetaData> {
        let (chunk, mut bytes, mut starts) = (self.chunk(part, column)?, vec![], vec![]);
        for Range { start, end } in self.stored_index(part, column, Index::Pages)? {
            starts.push(bytes.len() as i64);
            bytes.extend_from_slice(&file.get_bytes(start, (end - start) as usize).ok()?);
        }
        let leaf = self.metadata.parquet_schema().column(self.leaves[column]?).self_type_ptr();
        let root = Node::group_type_builder("schema").with_fields(vec![leaf]).build().ok()?;
        let schema = Arc::new(SchemaDescriptor::new(Arc::new(root)));
        let chunk = (chunk.clone().into_builder())
            .set_column_index_offset(Some(starts[0]))
            .set_offset_index_offset(Some(starts[1]));
        let group = RowGroupMetaData::builder(Arc::clone(&schema))
            .set_column_metadata(vec![chunk.build().ok()?])
            .build();
        let footer = parquet::file::metadata::FileMetaData::new(1, 0, None, None, schema, None);
        let footer = ParquetMetaData::new(footer, vec![group.ok()?]);
        let length = bytes.len() as u64;
        let decoder = ParquetMetaDataPushDecoder::try_new_with_metadata(length, footer).ok()?;
        let mut decoder = decoder.with_page_index_policy(PageIndexPolicy::Required);
        decoder.push_range(0..length, bytes.into()).ok()?;
        let DecodeResult::Data(metadata) = decoder.try_decode().ok()? else { return None };
        Some(metadata)
    }
}
