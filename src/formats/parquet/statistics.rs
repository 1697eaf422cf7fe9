//! What a file's statistics say of its columns, as far as they can be relied on.
//!
//! A bound is never taken for a value: a writer may shorten text, as long as it stays a bound.

use std::sync::Arc;

use arrow::array::{UInt64Array, new_null_array};
use arrow::compute::kernels::cmp::gt;
use datafusion::common::ColumnStatistics;
use datafusion::common::stats::Precision;
use datafusion::datasource::physical_plan::parquet::metadata::DFParquetMetadata;
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::basic::{ColumnOrder, ConvertedType, SortOrder, Type};
use parquet::file::metadata::RowGroupMetaData;

use super::file::ParquetFile;
use crate::formats::reader::Bounds;

/// How Arrow's C++ writer named itself until version 4, which mended its order of decimals.
const EARLY_ARROW: &str = "parquet-cpp version";

impl ParquetFile {
    /// Whether the bounds of a column hold in the order in which SQL compares its values.
    fn has_sound_bounds(&self, column: usize, leaf: usize) -> bool {
        self.has_sound_bounds_in(column, leaf, self.metadata.metadata().row_groups())
    }

    pub(super) fn has_sound_bounds_in(
        &self,
        column: usize,
        leaf: usize,
        groups: &[RowGroupMetaData],
    ) -> bool {
        let file_metadata = self.metadata.metadata().file_metadata();
        let stored = file_metadata.schema_descr().column(leaf);
        let is_integer = matches!(stored.physical_type(), Type::INT32 | Type::INT64);
        let mut statistics = groups.iter().filter_map(|group| group.column(leaf).statistics());
        let has_order = stored.sort_order() != SortOrder::UNDEFINED
            && file_metadata.column_order(leaf) != ColumnOrder::UNKNOWN
            && !self.conversions().changes(column);
        let leaves_out_nan = self.metadata.schema().field(column).data_type().is_floating();
        // Early writers ordered text, decimals and unsigned numbers as if their bytes were signed.
        let is_misordered = !(is_integer && stored.sort_order() == SortOrder::SIGNED)
            && statistics.any(|it| it.is_min_max_deprecated() && it.min_bytes_opt().is_some());
        let is_early_decimal = !is_integer
            && stored.converted_type() == ConvertedType::DECIMAL
            && file_metadata.created_by().is_some_and(|writer| writer.starts_with(EARLY_ARROW));
        has_order && !leaves_out_nan && !is_misordered && !is_early_decimal
    }

    pub(super) fn column_bounds(&self, column: usize) -> Option<Bounds> {
        let (leaf, field) = (self.leaves[column]?, self.metadata.schema().field(column));
        let converter =
            StatisticsConverter::from_column_index(leaf, field, self.metadata.parquet_schema());
        let converter = converter.ok()?.with_missing_null_counts_as_zero(false);
        let groups = || self.slices.iter().map(|slice| self.row_group(slice));
        // A row group's count of NULLs says nothing of a slice, unless it is none or all.
        let null_count = converter.row_group_null_counts(groups()).ok()?;
        let null_count =
            null_count.iter().zip(&self.slices).map(|(null_count, slice)| match null_count? {
                0 => Some(0),
                null_count if null_count == self.row_group(slice).num_rows() as u64 => {
                    Some(slice.rows.len() as u64)
                }
                _ => None,
            });
        let null_count = Arc::new(null_count.collect::<UInt64Array>());
        let read = || {
            let min = converter.row_group_mins(groups()).ok()?;
            let max = converter.row_group_maxes(groups()).ok()?;
            // Bounds that are the wrong way round show that the writer had another order in mind.
            (gt(&min, &max).ok()?.true_count() == 0).then_some((min, max))
        };
        let unknown = || {
            new_null_array(self.conversions().schema.field(column).data_type(), null_count.len())
        };
        let known = self.has_sound_bounds(column, leaf).then(read).flatten();
        let (min, max) = known.unwrap_or_else(|| (unknown(), unknown()));
        Some(Bounds { min, max, null_count })
    }

    /// DataFusion takes a column for a constant when a filter narrows its bounds to one value,
    /// even if they are marked as inexact. So it gets bounds only where they hold for every row.
    pub(super) fn column_statistics(&self, columns: &[usize]) -> Option<Vec<ColumnStatistics>> {
        let (footer, all) = (self.metadata.metadata(), self.metadata.schema());
        let schema = Arc::new(all.project(columns).ok()?);
        let found = DFParquetMetadata::statistics_from_parquet_metadata(footer, &schema).ok()?;
        let is_certain = |column: usize, found: &ColumnStatistics| {
            let leaf = self.leaves[column]?;
            let is_covered = |group: &RowGroupMetaData| {
                group.column(leaf).statistics().is_some_and(|it| {
                    it.min_bytes_opt().and(it.max_bytes_opt()).is_some()
                        || it.null_count_opt() == Some(group.num_rows() as u64)
                })
            };
            // DataFusion finds a column by its name, which two may share.
            let is_own = all.index_of(all.field(column).name()).ok()? == column;
            let is_ordered = found.min_value.get_value()? <= found.max_value.get_value()?;
            let is_whole = footer.row_groups().iter().all(is_covered);
            Some(is_own && is_ordered && is_whole && self.has_sound_bounds(column, leaf))
        };
        let checked = |(&column, mut found): (&usize, ColumnStatistics)| {
            if is_certain(column, &found) != Some(true) {
                (found.min_value, found.max_value) = (Precision::Absent, Precision::Absent);
            }
            found
        };
        Some(columns.iter().zip(found.column_statistics).map(checked).collect())
    }
}
