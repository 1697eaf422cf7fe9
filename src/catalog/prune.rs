//! Skipping the parts in which no row can pass a filter.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, UInt64Array, new_null_array};
use arrow::compute::{concat, take};
use arrow::datatypes::DataType;
use datafusion::catalog::Session;
use datafusion::common::pruning::PruningStatistics;
use datafusion::common::stats::Precision;
use datafusion::common::{Column, DFSchema, ScalarValue};
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::conjunction;
use datafusion::physical_optimizer::pruning::PruningPredicateBuilder;

use super::monotone::{keeps_order, monotone_part};
use super::open_file::{OpenFile, Origin};
use super::snapshot::Snapshot;
use crate::formats::input_format::Format;
use crate::formats::reader::{Bounds, Part};
use crate::formats::widen;

/// One part of one of a table's files.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PartId {
    pub file: usize,
    pub part: usize,
}

/// The parts that may have rows for `filters`, in order.
pub(crate) fn parts_to_read(
    table: &Snapshot,
    filters: &[Expr],
    session: &dyn Session,
) -> Vec<PartId> {
    let mut may_match = evaluate(table, filters, session).into_iter().flatten();
    let files = table.files.iter().enumerate();
    files
        .flat_map(|(file, open)| (0..open.parts.len()).map(move |part| PartId { file, part }))
        .filter(|_| may_match.next().unwrap_or(true))
        .collect()
}

/// Whether each part may have a match. A filter that cannot be evaluated here prunes nothing, and reports its own error when it runs.
fn evaluate(table: &Snapshot, filters: &[Expr], session: &dyn Session) -> Option<Vec<bool>> {
    if table.format != Format::Parquet && table.files.len() == 1 {
        return None;
    }
    let filter = conjunction(filters.iter().cloned())?;
    let schema = DFSchema::try_from(Arc::clone(&table.schema)).ok()?;
    let filter =
        session.create_physical_expr(monotone_part(&filter, &schema).ok()?, &schema).ok()?;
    let builder = PruningPredicateBuilder::new().with_file_schema(Arc::clone(&table.schema));
    builder.build(filter)?.prune(table).ok()
}

fn rows(part: &Part) -> Option<u64> {
    match part.rows {
        Precision::Exact(rows) => Some(rows as u64),
        _ => None,
    }
}

impl OpenFile {
    /// The bounds of one of the table's columns, in its type.
    fn bounds(&self, column: usize, data_type: &DataType) -> Option<Bounds> {
        let Bounds { min, max, null_count } = match &self.origins[column] {
            Origin::Column(own) => self.reader.bounds(*own)?,
            Origin::Constant(value) => {
                let values = value.to_array_of_size(self.parts.len()).ok()?;
                let null_count =
                    self.parts.iter().map(|it| if value.is_null() { rows(it) } else { Some(0) });
                let null_count = Arc::new(UInt64Array::from_iter(null_count));
                Bounds { min: Arc::clone(&values), max: values, null_count }
            }
            Origin::RowNumber(_) => return None,
        };
        // Bounds leave out NaN and may have either zero, and an interval's fields are no order.
        let is_ordered = !data_type.is_floating() && !matches!(data_type, DataType::Interval(_));
        let widen = |bounds: &ArrayRef| {
            let is_usable = is_ordered && keeps_order(bounds.data_type(), data_type);
            let widened = is_usable.then(|| widen::conform(bounds, data_type).ok()).flatten();
            widened.unwrap_or_else(|| new_null_array(data_type, bounds.len()))
        };
        Some(Bounds { min: widen(&min), max: widen(&max), null_count })
    }
}

impl Snapshot {
    /// The bounds of a column in every part of every file.
    fn all_bounds(&self, column: usize) -> Option<Bounds> {
        let data_type = self.schema.field(column).data_type();
        let of_file = |file: &OpenFile| {
            file.bounds(column, data_type).unwrap_or_else(|| {
                let unknown = |data_type| new_null_array(data_type, file.parts.len());
                let (min, max) = (unknown(data_type), unknown(data_type));
                Bounds { min, max, null_count: unknown(&DataType::UInt64) }
            })
        };
        let files: Vec<_> = self.files.iter().map(of_file).collect();
        let all =
            |pick: fn(&Bounds) -> &dyn Array| concat(&Vec::from_iter(files.iter().map(pick))).ok();
        Some(Bounds {
            min: all(|it| &it.min)?,
            max: all(|it| &it.max)?,
            null_count: all(|it| &it.null_count)?,
        })
    }

    /// The bounds of a column in each of `parts`.
    pub fn bounds_of(&self, column: usize, parts: &[PartId]) -> Option<Bounds> {
        let first = |next: &mut usize, file: &OpenFile| {
            Some(std::mem::replace(next, *next + file.parts.len()))
        };
        let firsts: Vec<_> = self.files.iter().scan(0, first).collect();
        let places = parts.iter().map(|id| (firsts[id.file] + id.part) as u64);
        let (places, all) = (UInt64Array::from_iter_values(places), self.all_bounds(column)?);
        let pick = |all: &ArrayRef| take(all, &places, None).ok();
        Some(Bounds {
            min: pick(&all.min)?,
            max: pick(&all.max)?,
            null_count: pick(&all.null_count)?,
        })
    }

    fn gather(&self, column: &Column, pick: fn(Bounds) -> ArrayRef) -> Option<ArrayRef> {
        self.all_bounds(self.schema.index_of(column.name()).ok()?).map(pick)
    }
}

impl PruningStatistics for Snapshot {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        self.gather(column, |bounds| bounds.min)
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        self.gather(column, |bounds| bounds.max)
    }

    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        self.gather(column, |bounds| bounds.null_count)
    }

    fn num_containers(&self) -> usize {
        self.files.iter().map(|file| file.parts.len()).sum()
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        let parts = self.files.iter().flat_map(|file| &file.parts);
        Some(Arc::new(parts.map(rows).collect::<UInt64Array>()))
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}
