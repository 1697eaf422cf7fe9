//! The kernels over one sorted partition that comes a batch at a time.
//!
//! Rows are held only until their frames are whole, and while a later frame may reach back to them.
//! A frame that starts with the partition goes on from the last answer instead.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Int64Array, RecordBatch, new_empty_array,
    new_null_array,
};
use arrow::compute::kernels::numeric::{add, div};
use arrow::compute::{cast, concat, concat_batches};
use arrow::datatypes::{DataType, Int64Type, SchemaRef, UInt64Type};
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::{WindowFrameBound, WindowFrameUnits};
use datafusion::physical_expr_common::utils::evaluate_expressions_to_arrays;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tallyql_udfs::internal::detach;

use super::aggregates::Aggregate;
use super::call::{Call, Kernel};
use super::frames::{Bound, Frames, Partitions};
use super::kernels::{Rank, row_number, shift};
use super::windowing::Windowing;
use crate::error::{Error, ErrorKind};
use crate::exec::sort::sortable;
use crate::exec::store::batch_of;

type Batches = BoxStream<'static, Result<RecordBatch>>;

/// Whether [`with_answers`] serves every call. It cannot hand one back to DataFusion halfway.
pub(super) fn has_kernels(windowing: &Windowing) -> bool {
    let streams = |call: &Call| match call.kernel {
        Some(
            Kernel::RowNumber | Kernel::Rank(Rank::Sparse | Rank::Dense) | Kernel::Shift { .. },
        ) => true,
        Some(Kernel::Aggregate(aggregate)) => {
            let (frame, result) = (call.expr.get_window_frame(), call.field.data_type());
            let Ok(own) = call.args[0].data_type(&windowing.padded_schema) else { return false };
            let is_plain =
                |it: &WindowFrameBound| it.is_unbounded() || *it == WindowFrameBound::CurrentRow;
            let can_go_on = match aggregate {
                Aggregate::Count => true,
                Aggregate::Sum => own == *result && !own.is_decimal(),
                Aggregate::Nth(n) => own == *result && n.unsigned_abs() == 1,
                _ => own == *result,
            };
            let has_kernel = aggregate.over(&new_empty_array(&own), None, &[vec![]], result);
            can_go_on
                && matches!(has_kernel, Ok(Some(_)))
                && !frame.end_bound.is_unbounded()
                && (frame.units != WindowFrameUnits::Range
                    || is_plain(&frame.start_bound) && is_plain(&frame.end_bound))
        }
        _ => false,
    };
    windowing.partition_by.is_empty() && windowing.calls.iter().all(streams)
}

/// The sorted rows, followed by a column for each call. That makes `schema`.
pub(super) fn with_answers(windowing: Arc<Windowing>, rows: Batches, schema: SchemaRef) -> Batches {
    let carries = windowing.calls.iter().map(|_| Carry::default()).collect();
    let held = Held { windowing, schema, carries, batches: vec![], answered: 0, dropped: 0 };
    let next = |state: Option<(Held, Batches)>| async move {
        let Some((mut held, mut rows)) = state else { return Result::<_>::Ok(None) };
        // The rows that are held are worked on again, so at least as many new ones are waited for.
        let mut wanted = held.batches.iter().map(RecordBatch::num_rows).sum::<usize>().max(1);
        while wanted > 0 {
            let Some(batch) = rows.try_next().await? else {
                return Ok(Some((held.advance(true)?, None)));
            };
            wanted = wanted.saturating_sub(batch.num_rows());
            held.batches.push(batch);
        }
        Ok(Some((held.advance(false)?, Some((held, rows)))))
    };
    let batches = stream::try_unfold(Some((held, rows)), next);
    batches.try_filter_map(|batch| std::future::ready(Ok(batch))).boxed()
}

struct Held {
    windowing: Arc<Windowing>,
    schema: SchemaRef,
    carries: Vec<Carry>,
    batches: Vec<RecordBatch>,
    /// How many of these rows have had their answers. After the first answer it is at least one.
    answered: usize,
    /// How many rows came before these.
    dropped: usize,
}

/// What one call remembers of the rows before.
#[derive(Default)]
struct Carry {
    /// The last rank.
    rank: u64,
    /// The end of the last frame, counted from the start of the partition.
    end: usize,
    /// That frame's answer, or for an average its sum, unless the filter let no row in.
    value: Option<ArrayRef>,
    /// How many values it had.
    count: i64,
}

impl Held {
    /// Answers for the rows that need none that are yet to come.
    fn advance(&mut self, is_last: bool) -> Result<Option<RecordBatch>> {
        let Some(first) = self.batches.first() else { return Ok(None) };
        let rows = concat_batches(&first.schema(), &self.batches)?;
        let (windowing, count) = (Arc::clone(&self.windowing), rows.num_rows());
        if count == 0 {
            return Ok(None);
        }
        let mut keys = vec![];
        for key in
            windowing.order_by.iter().filter(|_| windowing.calls.iter().any(Call::needs_keys))
        {
            let values = key.expr.evaluate(&rows)?.into_array_of_size(count)?;
            keys.push((sortable(&values, key.options)?, key.options));
        }
        let partition = Partitions::new(vec![0, count as u32], keys);
        let frames = windowing.calls.iter().map(|call| reach(call, &partition));
        let frames = frames.collect::<Result<Vec<_>>>()?;
        let whole =
            frames.iter().map(|frames| frames.partition_point(|it| (it.end as usize) < count));
        let ready = if is_last { count } else { whole.min().unwrap_or(count) };
        if ready <= self.answered {
            self.batches = vec![rows];
            return Ok(None);
        }

        let (mut answers, mut kept_from) = (vec![], ready - 1);
        for (at, (call, frames)) in windowing.calls.iter().zip(&frames).enumerate() {
            answers.push(self.answer(
                at,
                &rows,
                &partition,
                frames[self.answered..ready].to_vec(),
            )?);
            let last = &frames[ready - 1];
            kept_from =
                kept_from.min(if runs_from_start(call) { last.end } else { last.start } as usize);
        }
        let mut columns = rows.slice(self.answered, ready - self.answered).columns().to_vec();
        columns.extend_from_slice(windowing.answers(answers)?.columns());
        let done = batch_of(Arc::clone(&self.schema), columns, ready - self.answered)?;
        self.batches = vec![rows.slice(kept_from, count - kept_from)];
        (self.answered, self.dropped) = (ready - kept_from, self.dropped + kept_from);
        Ok(Some(done))
    }

    /// One call's answers for the next rows, which have these frames.
    fn answer(
        &mut self,
        at: usize,
        rows: &RecordBatch,
        partition: &Partitions,
        frames: Frames,
    ) -> Result<ArrayRef> {
        let (call, carry) = (&self.windowing.calls[at], &mut self.carries[at]);
        let (first, count, dropped) = (self.answered, frames.len(), self.dropped as u64);
        let args = evaluate_expressions_to_arrays(&call.args, rows)?;
        match &call.kernel {
            Some(Kernel::RowNumber) => {
                let numbers = row_number(partition).slice(first, count);
                Ok(Arc::new(
                    numbers.as_primitive::<UInt64Type>().unary::<_, UInt64Type>(|it| it + dropped),
                ))
            }
            Some(Kernel::Rank(rank)) => {
                let own = rank.over(partition)?;
                let own = own.as_primitive::<UInt64Type>();
                let before = first.checked_sub(1).map_or(0, |row| own.value(row));
                let ranks = own.slice(first, count).unary::<_, UInt64Type>(|own| match rank {
                    Rank::Sparse if own > before => own + dropped,
                    _ => carry.rank + own - before,
                });
                carry.rank = ranks.value(count - 1);
                Ok(Arc::new(ranks))
            }
            Some(Kernel::Shift { ahead, default }) => {
                Ok(shift(&args[0], *ahead, default, partition)?.slice(first, count))
            }
            Some(Kernel::Aggregate(aggregate)) => {
                let filter = evaluate_expressions_to_arrays(&call.filter, rows)?.pop();
                match runs_from_start(call) {
                    true => carry.go_on(*aggregate, &args[0], filter, frames, self.dropped),
                    false => aggregated(*aggregate, &args[0], filter.as_ref(), frames),
                }
            }
            None => internal_err!("a window call without a kernel was streamed"),
        }
    }
}

fn runs_from_start(call: &Call) -> bool {
    matches!(call.kernel, Some(Kernel::Aggregate(_)))
        && call.expr.get_window_frame().start_bound.is_unbounded()
}

/// The rows that each row's answer reads.
fn reach(call: &Call, partition: &Partitions) -> Result<Frames> {
    let (frame, rows) = (call.expr.get_window_frame(), partition.rows() as i64);
    let ahead = match call.kernel {
        Some(Kernel::Aggregate(_)) => {
            let (start, end) =
                (Bound::constant(&frame.start_bound)?, Bound::constant(&frame.end_bound)?);
            return partition.frames(frame.units, &start, &end);
        }
        Some(Kernel::Shift { ahead, .. }) => ahead.clamp(-rows, rows),
        _ => 0,
    };
    let clamp = |row: i64| row.clamp(0, rows) as u32;
    Ok((0..rows).map(|row| clamp(row + ahead.min(0))..clamp(row + ahead.max(0) + 1)).collect())
}

fn aggregated(
    aggregate: Aggregate,
    values: &ArrayRef,
    filter: Option<&ArrayRef>,
    frames: Frames,
) -> Result<ArrayRef> {
    let filter = filter.map(|filter| filter.as_boolean());
    aggregate.over(values, filter, &[frames], values.data_type())?.ok_or_else(|| {
        let own = values.data_type();
        let message =
            format!("overflow: the sum does not fit in {own}; cast to DECIMAL(38, 0) or DOUBLE");
        Error::new(ErrorKind::Overflow, message).into()
    })
}

impl Carry {
    /// The answers for frames that start with the partition. The last answer is their first row.
    fn go_on(
        &mut self,
        aggregate: Aggregate,
        values: &ArrayRef,
        filter: Option<ArrayRef>,
        frames: Frames,
        dropped: usize,
    ) -> Result<ArrayRef> {
        let (skipped, last) = (self.end - dropped, frames.len() - 1);
        let length = frames[last].end as usize - skipped;
        self.end += length;
        let values = values.slice(skipped, length);
        let filter = filter.map_or_else(
            || Arc::new(BooleanArray::from(vec![true; length])) as ArrayRef,
            |it| it.slice(skipped, length),
        );
        let from_start =
            |carried: u32| frames.iter().map(|it| 0..it.end - skipped as u32 + carried).collect();

        let mut counts = None;
        if matches!(aggregate, Aggregate::Count | Aggregate::Average) {
            let own = aggregated(Aggregate::Count, &values, Some(&filter), from_start(0))?;
            let all = add(&own, &Int64Array::new_scalar(self.count))?;
            self.count = all.as_primitive::<Int64Type>().value(last);
            if aggregate == Aggregate::Count {
                return Ok(all);
            }
            counts = Some(cast(&all, &DataType::Float64)?);
        }
        let has_rows = self.value.is_some() || filter.as_boolean().true_count() > 0;
        let filter = concat(&[&BooleanArray::from(vec![self.value.is_some()]), filter.as_ref()])?;
        let carried = self.value.take().unwrap_or_else(|| new_null_array(values.data_type(), 1));
        let values = concat(&[carried.as_ref(), values.as_ref()])?;
        let running = if counts.is_some() { Aggregate::Sum } else { aggregate };
        let answers = aggregated(running, &values, Some(&filter), from_start(1))?;
        self.value = has_rows.then(|| detach(&answers.slice(last, 1))).transpose()?;
        counts.map_or(Ok(Arc::clone(&answers)), |counts| Ok(div(&answers, &counts)?))
    }
}
