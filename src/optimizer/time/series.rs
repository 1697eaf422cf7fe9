//! `range` and `generate_series` of timestamps. DataFusion's work in nanoseconds alone, and stop at
//! a time of day that a clock change skips or repeats.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, ListArray};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::{DataType, IntervalMonthDayNanoType};
use datafusion::common::{Result, exec_err, internal_err};

use super::arithmetic::Step;
use super::ticks::{from_ticks, length, tick_of, ticks};
use super::zone::Zone;
use crate::optimizer::kernel::{Call, Kernel};

/// Both take two timestamps of the type of the result's elements, an interval and a zone.
pub(in crate::optimizer) const RANGE: Kernel =
    Kernel::new("time_range", |call| series(call, false));
pub(in crate::optimizer) const SERIES: Kernel =
    Kernel::new("time_series", |call| series(call, true));

/// The memory limit does not see a function's result, so the lists of one batch have their own.
const MOST_ELEMENTS: usize = 50_000_000;

fn series(call: &Call, includes_end: bool) -> Result<ArrayRef> {
    let DataType::List(item) = call.result else { return internal_err!("a series is a list") };
    let (starts, ends) = (ticks(&call.column(0)?)?, ticks(&call.column(1)?)?);
    let (steps, zone) = (call.column(2)?, Zone::named(call.text(3)?)?);
    let (steps, tick) =
        (steps.as_primitive::<IntervalMonthDayNanoType>(), tick_of(item.data_type())?);
    let nulls = NullBuffer::union(starts.nulls(), ends.nulls());
    let nulls = NullBuffer::union(nulls.as_ref(), steps.nulls());
    let (mut times, mut offsets) = (Vec::new(), vec![0]);
    for row in 0..call.rows {
        if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
            let (end, step) = (ends.value(row), Step::new(steps.value(row), 1, tick));
            let forward = 0_i128.cmp(&length(steps.value(row)));
            let is_within =
                |time: &i64| time.cmp(&end) == forward || (includes_end && *time == end);
            let mut next = Some(starts.value(row));
            while let Some(time) = next.filter(|time| forward.is_eq() || is_within(time)) {
                next = step.from(time, zone);
                if forward.is_eq() || next.is_some_and(|next| time.cmp(&next) != forward) {
                    return exec_err!("the interval of a series must always move it the same way");
                } else if times.len() == MOST_ELEMENTS {
                    return exec_err!("a series has more than {MOST_ELEMENTS} timestamps");
                }
                times.push(time);
            }
        }
        offsets.push(times.len() as i32);
    }
    let times = from_ticks(&Int64Array::from(times), item.data_type())?;
    let offsets = OffsetBuffer::new(offsets.into());
    Ok(Arc::new(ListArray::try_new(Arc::clone(item), offsets, times, nulls)?))
}
