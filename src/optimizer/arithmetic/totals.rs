//! Running totals that may leave their type's range and come back.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int64Array, PrimitiveArray};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{ArrowNativeTypeOp, ArrowPrimitiveType, DataType, Int64Type};
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::NullState;

use super::integer::Integer;
use super::overflow::overflow;

/// The type of a sum.
#[derive(Debug)]
pub(super) struct Target<T: ArrowPrimitiveType> {
    pub data_type: DataType,
    /// For a decimal, the greatest value that its precision allows.
    pub greatest: Option<T::Native>,
}

impl<T: ArrowPrimitiveType<Native: Integer>> Target<T> {
    pub fn check(&self, total: Total<T::Native>) -> Result<()> {
        let within = |most: T::Native| (most.neg_wrapping()..=most).contains(&total.low);
        match total.wraps == 0 && self.greatest.is_none_or(within) {
            true => Ok(()),
            false => Err(overflow("the sum", &self.data_type)),
        }
    }

    pub fn array(&self, values: Vec<T::Native>, nulls: Option<NullBuffer>) -> ArrayRef {
        Arc::new(
            PrimitiveArray::<T>::new(values.into(), nulls).with_data_type(self.data_type.clone()),
        )
    }
}

/// The number `low + wraps * 2^bits`. It is in range exactly when `wraps` is 0.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Total<N> {
    pub low: N,
    pub wraps: i64,
}

impl<N: Integer> Total<N> {
    #[inline]
    pub fn add(&mut self, value: N) {
        add(&mut self.low, value, |wrap| self.wraps += wrap);
    }

    pub fn subtract(&mut self, value: N) {
        let wrapped;
        (self.low, wrapped) = self.low.subtract(value);
        self.wraps -= i64::from(wrapped) * direction(value);
    }
}

#[inline]
fn add<N: Integer>(low: &mut N, value: N, on_wrap: impl FnOnce(i64)) {
    let wrapped;
    (*low, wrapped) = low.add(value);
    if wrapped {
        std::hint::cold_path();
        on_wrap(direction(value));
    }
}

fn direction<N: Integer>(value: N) -> i64 {
    if value < N::ZERO { -1 } else { 1 }
}

/// A [`Total`] for each group. Its state is the columns `low` and `wraps`.
pub(super) struct GroupTotals<T: ArrowPrimitiveType> {
    target: Target<T>,
    lows: Vec<T::Native>,
    /// Only as long as the last group that has wrapped, so nearly always empty.
    wraps: Vec<i64>,
    seen: NullState,
}

fn note_wraps(wraps: &mut Vec<i64>, group: usize, count: i64) {
    wraps.resize(wraps.len().max(group + 1), 0);
    wraps[group] += count;
}

impl<T: ArrowPrimitiveType<Native: Integer>> GroupTotals<T> {
    pub fn new(target: Target<T>) -> Self {
        Self { target, lows: Vec::new(), wraps: Vec::new(), seen: NullState::new() }
    }

    fn emit(&mut self, emit_to: EmitTo) -> (Vec<T::Native>, Vec<i64>, Option<NullBuffer>) {
        let lows = emit_to.take_needed(&mut self.lows);
        let mut wraps: Vec<_> = self.wraps.drain(..self.wraps.len().min(lows.len())).collect();
        wraps.resize(lows.len(), 0);
        (lows, wraps, self.seen.build(emit_to))
    }
}

impl<T: ArrowPrimitiveType<Native: Integer> + Send> GroupsAccumulator for GroupTotals<T> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.lows.resize(group_count, T::Native::ZERO);
        let (lows, wraps) = (&mut self.lows[..], &mut self.wraps);
        let values = values[0].as_primitive::<T>();
        self.seen.accumulate(groups, values, filter, group_count, |group, value| {
            add(&mut lows[group], value, |wrap| note_wraps(wraps, group, wrap));
        });
        Ok(())
    }

    fn merge_batch(
        &mut self,
        state: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> Result<()> {
        let wraps = groups.iter().zip(state[1].as_primitive::<Int64Type>().values());
        for (&group, &count) in wraps.filter(|(_, count)| **count != 0) {
            note_wraps(&mut self.wraps, group, count);
        }
        self.update_batch(state, groups, None, group_count)
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        let (lows, wraps, nulls) = self.emit(emit_to);
        Ok(vec![self.target.array(lows, nulls), Arc::new(Int64Array::from(wraps))])
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let values = values[0].as_primitive::<T>();
        let chosen = filter.map(|filter| NullBuffer::new(filter.values().clone()));
        let chosen = NullBuffer::union(chosen.as_ref(), filter.and_then(Array::nulls));
        let nulls = NullBuffer::union(chosen.as_ref(), values.nulls());
        let lows = PrimitiveArray::<T>::new(values.values().clone(), nulls);
        let lows = lows.with_data_type(self.target.data_type.clone());
        Ok(vec![Arc::new(lows), Arc::new(Int64Array::from(vec![0; values.len()]))])
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let (lows, wraps, nulls) = self.emit(emit_to);
        lows.iter()
            .zip(wraps)
            .try_for_each(|(&low, wraps)| self.target.check(Total { low, wraps }))?;
        Ok(self.target.array(lows, nulls))
    }

    fn size(&self) -> usize {
        let lows = self.lows.capacity() * size_of::<T::Native>();
        lows + self.wraps.capacity() * size_of::<i64>() + self.seen.size()
    }
}
