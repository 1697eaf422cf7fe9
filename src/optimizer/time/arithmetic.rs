//! A timestamp plus or minus a span, a difference of timestamps, and an interval times a number.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, IntervalMonthDayNanoArray};
use arrow::compute::{CastOptions, cast_with_options, try_binary};
use arrow::datatypes::{DataType, Decimal128Type, IntervalMonthDayNano, IntervalMonthDayNanoType};
use arrow::error::ArrowError;
use datafusion::common::{Result, ScalarValue};

use super::calendar::add_months;
use super::ticks::{
    DAY, MICROSECOND, MONTH_DAYS, from_ticks, map_ticks, out_of_range, tick_of, ticks,
};
use super::zone::Zone;
use crate::optimizer::kernel::{Call, Kernel};

/// These two take a timestamp of the result's type, an interval, and the zone whose calendar counts.
pub(in crate::optimizer) const ADD: Kernel = Kernel::new("time_add", |call| shift(call, 1));
pub(in crate::optimizer) const SUBTRACT: Kernel =
    Kernel::new("time_subtract", |call| shift(call, -1));

/// Takes two timestamps in the unit of the result, or two dates.
pub(in crate::optimizer) const DIFFERENCE: Kernel = Kernel::new("time_difference", |call| {
    let (end, start) = (ticks(&call.column(0)?)?, ticks(&call.column(1)?)?);
    let spans: Result<Int64Array, _> =
        try_binary(&end, &start, |end, start| end.checked_sub(start).ok_or_else(overflow));
    from_ticks(&spans.map_err(|_| out_of_range(call.result))?, call.result)
});

/// These two take an interval and a number.
pub(in crate::optimizer) const MULTIPLY: Kernel =
    Kernel::new("interval_multiply", |call| scale_all(call, false));
pub(in crate::optimizer) const DIVIDE: Kernel =
    Kernel::new("interval_divide", |call| scale_all(call, true));

/// The places of a factor that count: as many as a DOUBLE is sure to have.
const FACTOR_PLACES: i8 = 15;

fn overflow() -> ArrowError {
    ArrowError::ArithmeticOverflow(String::new())
}

fn shift(call: &Call, sign: i64) -> Result<ArrayRef> {
    let (times, tick) = (ticks(&call.column(0)?)?, tick_of(call.result)?);
    let zone = Zone::named(call.text(2)?)?;
    let step = |interval| Step::new(interval, sign, tick);
    let shifted: Int64Array = match call.constant(1) {
        Some(ScalarValue::IntervalMonthDayNano(Some(interval))) => {
            let step = step(*interval);
            map_ticks(&times, call.result, |time| step.from(time, zone))?
        }
        _ => {
            let intervals = call.column(1)?;
            let intervals = intervals.as_primitive::<IntervalMonthDayNanoType>();
            let shift = |time, interval| step(interval).from(time, zone).ok_or_else(overflow);
            try_binary(&times, intervals, shift).map_err(|_| out_of_range(call.result))?
        }
    };
    from_ticks(&shifted, call.result)
}

/// An interval, ready to be added to timestamps of one unit.
pub(super) struct Step {
    months: i64,
    days: i64,
    ticks: i64,
    tick: i64,
    per_day: i64,
}

impl Step {
    pub fn new(interval: IntervalMonthDayNano, sign: i64, tick: i64) -> Self {
        let (months, days) = (i64::from(interval.months) * sign, i64::from(interval.days) * sign);
        let ticks = interval.nanoseconds.saturating_mul(sign).div_euclid(tick);
        Self { months, days, ticks, tick, per_day: DAY / tick }
    }

    /// Months and days keep the local time of day. The rest is time that passes.
    #[inline]
    pub fn from(&self, mut time: i64, zone: Zone) -> Option<i64> {
        if self.months != 0 || self.days != 0 {
            let local = zone.local(time, self.tick)?;
            let mut days = self.days;
            if self.months != 0 {
                let day = local.div_euclid(self.per_day);
                days += add_months(day, self.months)? - day;
            }
            let local = i128::from(local) + i128::from(days) * i128::from(self.per_day);
            time = zone.instant(local.try_into().ok()?, self.tick)?;
        }
        time.checked_add(self.ticks)
    }
}

fn scale_all(call: &Call, divides: bool) -> Result<ArrayRef> {
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let factors =
        cast_with_options(&call.column(1)?, &DataType::Decimal128(38, FACTOR_PLACES), &strict)?;
    let (intervals, one) = (call.column(0)?, 10_i128.pow(FACTOR_PLACES as u32));
    let scaled: Result<IntervalMonthDayNanoArray, _> = try_binary(
        intervals.as_primitive::<IntervalMonthDayNanoType>(),
        factors.as_primitive::<Decimal128Type>(),
        |interval, factor| match (divides, factor) {
            (true, 0) => Err(ArrowError::DivideByZero),
            (true, _) => scale(interval, one * factor.signum(), factor.abs()).ok_or_else(overflow),
            (false, _) => scale(interval, factor, one).ok_or_else(overflow),
        },
    );
    match scaled {
        Err(ArrowError::ArithmeticOverflow(_)) => Err(out_of_range(call.result)),
        scaled => Ok(Arc::new(scaled?)),
    }
}

/// `interval * times / over`. A part of a month becomes days, and a part of a day becomes time.
fn scale(interval: IntervalMonthDayNano, times: i128, over: i128) -> Option<IntervalMonthDayNano> {
    let with_rest = |field: i64, above: i128, factor: i64| {
        let rest = (above % over).checked_mul(factor.into())?;
        i128::from(field).checked_mul(times)?.checked_add(rest)
    };
    let months = with_rest(interval.months.into(), 0, 0)?;
    let days = with_rest(interval.days.into(), months, MONTH_DAYS)?;
    let time = with_rest(interval.nanoseconds, days, DAY)?;
    // The error of a factor such as 0.1 or 1.0 / 3 would show in nanoseconds that the input lacks.
    let tick = if interval.nanoseconds % MICROSECOND == 0 { MICROSECOND.into() } else { 1 };
    let divisor = over.checked_mul(tick)?;
    let time = time.checked_add(time.signum() * (divisor / 2))? / divisor * tick;
    Some(IntervalMonthDayNano::new(
        (months / over).try_into().ok()?,
        (days / over).try_into().ok()?,
        time.try_into().ok()?,
    ))
}
