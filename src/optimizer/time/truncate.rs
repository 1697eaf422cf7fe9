//! `date_trunc` and `date_bin` of timestamps in any unit.

use arrow::array::{Array, ArrayRef, new_null_array};
use datafusion::common::{Result, ScalarValue, exec_err};
use tallyql_udfs::internal::Period;

use super::calendar::{add_months, month_number};
use super::convert::nanoseconds;
use super::ticks::{DAY, Rounding, from_ticks, length, map_ticks, tick_of, ticks};
use super::zone::Zone;
use crate::optimizer::kernel::{Call, Kernel};

/// Takes the name of a [`Period`], a timestamp of the result's type, and a zone.
pub(in crate::optimizer) const TRUNCATE: Kernel = Kernel::new("time_truncate", truncate);

/// Takes a constant interval, a timestamp of the result's type, and a constant origin.
pub(in crate::optimizer) const BIN: Kernel = Kernel::new("time_bin", bin);

fn truncate(call: &Call) -> Result<ArrayRef> {
    let period = Period::named(call.text(0)?)?;
    let (times, tick) = (ticks(&call.column(1)?)?, tick_of(call.result)?);
    let (zone, per_day) = (Zone::named(call.text(2)?)?, DAY / tick);
    let starts = match period {
        // The offset stays, so that the two hours that read the same remain two.
        Period::Time(length) => {
            let step = (length / tick).max(1);
            map_ticks(&times, call.result, |time| {
                time.checked_sub(zone.local(time, tick)?.rem_euclid(step))
            })
        }
        _ => map_ticks(&times, call.result, |time| {
            let first = period.first_day(zone.local(time, tick)?.div_euclid(per_day))?;
            zone.instant(first.checked_mul(per_day)?, tick)
        }),
    };
    from_ticks(&starts?, call.result)
}

fn bin(call: &Call) -> Result<ArrayRef> {
    let (Some(ScalarValue::IntervalMonthDayNano(stride)), Some(origin)) =
        (call.constant(0), call.constant(2))
    else {
        return exec_err!("date_bin takes a constant interval and a constant origin");
    };
    let origin = nanoseconds(&origin.to_array()?)?;
    let Some(stride) = stride.filter(|_| origin.is_valid(0)) else {
        return Ok(new_null_array(call.result, call.rows));
    };
    if stride.months != 0 && (stride.days != 0 || stride.nanoseconds != 0) {
        return exec_err!("the interval of date_bin cannot mix months with days or time");
    } else if length(stride) <= 0 {
        return exec_err!("the interval of date_bin must be greater than zero");
    }
    let (times, tick) = (ticks(&call.column(1)?)?, tick_of(call.result)?);
    let (origin, length) = (origin.value(0), length(stride));
    let starts = map_ticks(&times, call.result, |time| {
        let time = i128::from(time) * i128::from(tick);
        let start = match stride.months {
            0 => time - (time - origin).rem_euclid(length),
            months => start_of_months(time, origin, months)?,
        };
        Rounding::Down.ticks_in(start, tick)
    });
    from_ticks(&starts?, call.result)
}

/// The last time up to `time` that is a multiple of `months` from `origin`, all in nanoseconds.
fn start_of_months(time: i128, origin: i128, months: i32) -> Option<i128> {
    let (day, first) = (Rounding::Down.ticks_in(time, DAY)?, Rounding::Down.ticks_in(origin, DAY)?);
    let after = |months: i64| {
        Some(origin + i128::from(add_months(first, months)? - first) * i128::from(DAY))
    };
    let (apart, months) = (i64::from(month_number(day)? - month_number(first)?), i64::from(months));
    let whole = apart - apart.rem_euclid(months);
    after(whole).filter(|start| *start <= time).or_else(|| after(whole - months))
}
