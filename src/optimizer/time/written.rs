//! Gives back to the intervals that a list function chose the form that they were written in.
//!
//! The function compares normal forms, in which 30 days is a month. Added to a date, the two differ.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, IntervalMonthDayNanoArray, ListArray};
use arrow::datatypes::{DataType, IntervalMonthDayNano, IntervalMonthDayNanoType};
use datafusion::common::Result;

use super::convert::INTERVAL;
use super::ticks::length;
use crate::optimizer::kernel::{Call, Kernel};

/// Takes the function's result and then its arguments, each of a type that [`is_flat`].
pub(super) const AS_WRITTEN: Kernel = Kernel::new("interval_as_written", as_written).taking_nulls();

/// Whether this is an interval or a list of them.
pub(super) fn is_flat(data_type: &DataType) -> bool {
    match data_type {
        DataType::List(item) => *item.data_type() == INTERVAL,
        other => *other == INTERVAL,
    }
}

fn intervals_in(column: &ArrayRef, row: usize) -> Vec<Option<IntervalMonthDayNano>> {
    let values =
        column.as_list_opt::<i32>().map_or_else(|| column.slice(row, 1), |it| it.value(row));
    let intervals = values.as_primitive_opt::<IntervalMonthDayNanoType>();
    intervals.map_or_else(|| vec![None; values.len()], |intervals| intervals.iter().collect())
}

fn as_written(call: &Call) -> Result<ArrayRef> {
    let chosen = call.column(0)?;
    let given = (1..call.args.len()).map(|at| call.column(at)).collect::<Result<Vec<_>>>()?;
    let (mut values, mut lengths) = (Vec::new(), Vec::new());
    for row in 0..call.rows {
        // Equally long intervals come back in the order in which they were given.
        let mut forms = HashMap::<_, Vec<_>>::new();
        for form in given.iter().flat_map(|column| intervals_in(column, row)).flatten().rev() {
            forms.entry(length(form)).or_default().push(form);
        }
        let mut written = |normal| match forms.get_mut(&length(normal)) {
            Some(forms) if forms.len() == 1 => forms[0],
            forms => forms.and_then(Vec::pop).unwrap_or(normal),
        };
        let normal = intervals_in(&chosen, row);
        lengths.push(normal.len());
        values.extend(normal.into_iter().map(|normal| normal.map(&mut written)));
    }
    let values = Arc::new(IntervalMonthDayNanoArray::from(values));
    let DataType::List(item) = call.result else { return Ok(values) };
    let offsets = arrow::buffer::OffsetBuffer::from_lengths(lengths);
    Ok(Arc::new(ListArray::try_new(Arc::clone(item), offsets, values, chosen.nulls().cloned())?))
}
