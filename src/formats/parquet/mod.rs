//! Parquet: a part is a row group, or a slice of a very long one.

mod flat;
mod hybrid;
mod rows;
mod values;
pub(super) mod writer;

use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef, TimeUnit};
use datafusion::common::ColumnStatistics;
use datafusion::common::stats::Precision;
use datafusion::datasource::physical_plan::parquet::Int96Coercer;
use datafusion::datasource::physical_plan::parquet::metadata::DFParquetMetadata;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::{SortOrder, Type};
use parquet::errors::Result;
use parquet::file::metadata::RowGroupMetaData;

use self::rows::Rows;
use super::input_format::Format;
use super::reader::{Bounds, Decoder, Part, Reader, Wanted};
use super::widen;
use crate::error::{FileResult, guarded};
use crate::storage::input::Input;
use crate::storage::range::RangeReader;

/// In a file with fewer row groups than this, long ones are shared between threads.
const FEW_ROW_GROUPS: usize = 16;
const SLICE_ROWS: usize = 1 << 19;

#[derive(Debug)]
pub(crate) struct ParquetFile {
    input: Input,
    metadata: ArrowReaderMetadata,
    /// Where each column that is not nested is among those that are stored.
    leaves: Vec<Option<usize>>,
    slices: Vec<Slice>,
}

#[derive(Debug)]
struct Slice {
    row_group: usize,
    rows: Range<usize>,
}

pub(crate) fn open(input: &Input) -> FileResult<ParquetFile> {
    let metadata = load(&input.open()?).map_err(|error| Format::Parquet.damaged(input, error))?;
    let groups = metadata.metadata().row_groups();
    let mut slices = Vec::new();
    for (row_group, group) in groups.iter().enumerate() {
        let rows = usize::try_from(group.num_rows())
            .map_err(|error| Format::Parquet.damaged(input, error))?;
        let count = (rows / SLICE_ROWS).clamp(1, FEW_ROW_GROUPS.div_ceil(groups.len()));
        let length = rows.div_ceil(count).max(1);
        let starts = (0..rows).step_by(length);
        slices.extend(starts.map(|at| Slice { row_group, rows: at..rows.min(at + length) }));
    }
    let (fields, stored) = (metadata.schema().fields(), metadata.parquet_schema());
    let mut leaves = vec![None; fields.len()];
    for leaf in 0..stored.num_columns() {
        let column = stored.get_column_root_idx(leaf);
        if fields.get(column).is_some_and(|field| !field.data_type().is_nested()) {
            leaves[column] = Some(leaf);
        }
    }
    Ok(ParquetFile { input: input.clone(), metadata, leaves, slices })
}

fn load(file: &RangeReader) -> Result<ArrowReaderMetadata> {
    let stored = ArrowReaderMetadata::load(file, ArrowReaderOptions::new())?;
    // In nanoseconds, the default, INT96 wraps around outside the years 1678 to 2261.
    let coercer =
        Int96Coercer::new(stored.parquet_schema(), stored.schema(), &TimeUnit::Microsecond);
    let schema = coercer.coerce().map_or_else(|| Arc::clone(stored.schema()), Arc::new);
    let fields: Vec<_> = schema.fields().iter().map(|field| widen::plain(field)).collect();
    let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields)));
    // A type that cannot be decoded straight into its plain form is cast afterwards.
    Ok(ArrowReaderMetadata::try_new(Arc::clone(stored.metadata()), options).unwrap_or(stored))
}

impl ParquetFile {
    fn row_group(&self, slice: &Slice) -> &RowGroupMetaData {
        self.metadata.metadata().row_group(slice.row_group)
    }

    /// Early writers ordered text, decimals and unsigned numbers as if their bytes were signed.
    fn has_sound_bounds(&self, leaf: usize) -> bool {
        let column = self.metadata.parquet_schema().column(leaf);
        let is_plain = column.sort_order() == SortOrder::SIGNED
            && matches!(column.physical_type(), Type::INT32 | Type::INT64);
        let groups = self.metadata.metadata().row_groups().iter();
        let mut statistics = groups.filter_map(|group| group.column(leaf).statistics());
        is_plain || !statistics.any(|it| it.is_min_max_deprecated() && it.min_bytes_opt().is_some())
    }

    fn read_bounds(&self, column: usize) -> Option<Bounds> {
        let (schema, leaves) = (self.metadata.schema(), self.metadata.parquet_schema());
        let field = schema.field(column);
        let leaf = self.leaves[column]?;
        if !self.has_sound_bounds(leaf) {
            return None;
        }
        let converter = StatisticsConverter::from_column_index(leaf, field, leaves).ok()?;
        let converter = converter.with_missing_null_counts_as_zero(false);
        let groups = || self.slices.iter().map(|slice| self.row_group(slice));
        // A row group's count of NULLs says nothing of a slice, unless it is none or all.
        let nulls = converter.row_group_null_counts(groups()).ok()?;
        let nulls = nulls.iter().zip(&self.slices).map(|(nulls, slice)| match nulls? {
            0 => Some(0),
            nulls if nulls == self.row_group(slice).num_rows() as u64 => {
                Some(slice.rows.len() as u64)
            }
            _ => None,
        });
        Some(Bounds {
            least: converter.row_group_mins(groups()).ok()?,
            greatest: converter.row_group_maxes(groups()).ok()?,
            nulls: Arc::new(nulls.collect::<arrow::array::UInt64Array>()),
        })
    }
}

impl Reader for ParquetFile {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.metadata.schema())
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
        let mask = ProjectionMask::roots(self.metadata.parquet_schema(), columns.iter().copied());
        let chunks = self.row_group(&self.slices[part]).columns().iter().enumerate();
        let chunks = chunks.filter(|(leaf, _)| mask.leaf_included(*leaf));
        chunks
            .map(|(_, chunk)| chunk.byte_range())
            .map(|(start, length)| start..start + length)
            .collect()
    }

    fn read(self: Arc<Self>, part: usize, wanted: Wanted) -> FileResult<Box<dyn Decoder>> {
        Ok(Box::new(Rows::open(self, part, wanted)?))
    }

    fn bounds(&self, column: usize) -> Option<Bounds> {
        guarded(&self.input.name, || Ok(self.read_bounds(column))).ok()?
    }

    fn statistics(&self, columns: &[usize]) -> Option<Vec<ColumnStatistics>> {
        let schema = Arc::new(self.metadata.schema().project(columns).ok()?);
        let read = || {
            DFParquetMetadata::statistics_from_parquet_metadata(self.metadata.metadata(), &schema)
        };
        let columns = guarded(&self.input.name, || Ok(read())).ok()?.ok()?.column_statistics;
        // The planner fails on bounds that are the wrong way round.
        let is_ordered = |it: &ColumnStatistics| {
            it.min_value
                .get_value()
                .zip(it.max_value.get_value())
                .is_none_or(|(min, max)| min <= max)
        };
        Some(
            columns
                .into_iter()
                .map(|it| if is_ordered(&it) { it } else { Default::default() })
                .collect(),
        )
    }
}
