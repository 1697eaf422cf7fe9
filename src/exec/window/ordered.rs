//! Answering for the entries of whole partitions, in memory.

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, UInt32Array};
use arrow::compute::{SortOptions, concat, take};
use datafusion::common::Result;
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::PhysicalExprRef;
use tallyql_udfs::internal::KeyInterner;

use super::call::{Call, Kernel};
use super::frames::{Bound, Partitions, between};
use super::kernels::{row_number, shift};
use super::scatter::{counting_sort, inverse};
use super::windowing::Windowing;
use crate::exec::sort::{KeySorter, sortable};
use crate::exec::store::{batch_of, gather};

/// Each call's answer for each entry.
pub(super) fn answer(windowing: &Windowing, entries: &RecordBatch) -> Result<RecordBatch> {
    let bucket = SortedBucket::new(windowing, windowing.padded(entries)?)?;
    let answers = windowing.calls.iter().map(|call| match bucket.by_kernel(call)? {
        Some(answers) => Ok(answers),
        None => bucket.by_partition(call),
    });
    let answers = windowing.answers(answers.collect::<Result<_>>()?)?;
    gather(&answers, &inverse(bucket.order.values()))
}

struct SortedBucket {
    rows: RecordBatch,
    /// The rows by partition, and within each by its keys.
    order: UInt32Array,
    partitions: Partitions,
}

impl SortedBucket {
    fn new(windowing: &Windowing, rows: RecordBatch) -> Result<Self> {
        let count = rows.num_rows();
        let (mut order, starts) = if windowing.partition_by.is_empty() {
            ((0..count as u32).collect(), vec![0, count as u32])
        } else {
            let mut interner = KeyInterner::new(&windowing.code_type());
            let ids = interner.intern(&windowing.key_codes(&rows)?, None).ids;
            counting_sort(&ids, interner.count())
        };

        let mut keys = Vec::<(ArrayRef, SortOptions)>::new();
        for key in windowing.order_by.iter().chain(&windowing.tie_break) {
            let values = key.expr.evaluate(&rows)?.into_array_of_size(count)?;
            keys.push((sortable(&values, key.options)?, key.options));
        }
        let mut sorter = KeySorter::new(keys.iter().map(|(key, options)| (key, *options)))?;
        between(&starts).for_each(|it| sorter.sort(&mut order[it.start as usize..it.end as usize]));
        drop(sorter);

        let order = UInt32Array::from(order);
        let needs_keys = windowing.calls.iter().any(Call::needs_keys);
        keys.truncate(if needs_keys { windowing.order_by.len() } else { 0 });
        for (key, _) in &mut keys {
            *key = take(key.as_ref(), &order, None)?;
        }
        Ok(Self { rows, order, partitions: Partitions::new(starts, keys) })
    }

    fn sorted(&self, expr: &PhysicalExprRef) -> Result<ArrayRef> {
        match expr.evaluate(&self.rows)? {
            ColumnarValue::Array(values) => Ok(take(&values, &self.order, None)?),
            ColumnarValue::Scalar(value) => value.to_array_of_size(self.order.len()),
        }
    }

    fn by_kernel(&self, call: &Call) -> Result<Option<ArrayRef>> {
        match &call.kernel {
            None => Ok(None),
            Some(Kernel::RowNumber) => Ok(Some(row_number(&self.partitions))),
            Some(Kernel::Rank(rank)) => rank.over(&self.partitions).map(Some),
            Some(Kernel::Shift { ahead, default }) => {
                shift(&self.sorted(&call.args[0])?, *ahead, default, &self.partitions).map(Some)
            }
            Some(Kernel::Aggregate(aggregate)) => {
                let frame = call.expr.get_window_frame();
                let (start, end) =
                    (Bound::constant(&frame.start_bound)?, Bound::constant(&frame.end_bound)?);
                // DataFusion knows what to do where an offset takes a key out of its range.
                let Ok(frames) = self.partitions.frames(frame.units, &start, &end) else {
                    return Ok(None);
                };
                let filter = call.filter.as_ref().map(|filter| self.sorted(filter)).transpose()?;
                let filter = filter.as_ref().map(|filter| filter.as_boolean());
                aggregate.over(
                    &self.sorted(&call.args[0])?,
                    filter,
                    &[frames],
                    call.field.data_type(),
                )
            }
        }
    }

    /// Has DataFusion evaluate the call for one partition after another.
    fn by_partition(&self, call: &Call) -> Result<ArrayRef> {
        let columns = self.rows.columns().iter().map(|column| take(column, &self.order, None));
        let sorted =
            batch_of(self.rows.schema(), columns.collect::<Result<_, _>>()?, self.order.len())?;
        let answers = (self.partitions.iter())
            .map(|rows| call.expr.evaluate(&sorted.slice(rows.start as usize, rows.len())))
            .collect::<Result<Vec<_>>>()?;
        Ok(concat(&answers.iter().map(|it| it.as_ref()).collect::<Vec<&dyn Array>>())?)
    }
}
