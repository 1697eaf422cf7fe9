//! The time between two moments: in boundaries crossed, in whole periods, and as an interval.

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, IntervalMonthDayNano, TimeUnit};
use datafusion::common::Result;

use super::calendar::{DAY, SECOND};
use super::moment::{Moment, Moments, is_time, out_of_range};
use super::unit::Period;
use crate::define::Type::Temporal;
use crate::define::{Call, Memo};

/// Beside an instant, a date or a local time is one too. A time of day goes only with another.
pub(super) fn comparable(types: &[DataType]) -> Option<Vec<DataType>> {
    let mut types = types.to_vec();
    let [.., start, end] = &mut types[..] else { return None };
    let coerce = |own: &DataType, other| Temporal.coerce(if own.is_null() { other } else { own });
    (*start, *end) = (coerce(start, end)?, coerce(end, start)?);
    match (start, end) {
        (DataType::Interval(_), _) | (_, DataType::Interval(_)) => return None,
        (start, end) if is_time(start) != is_time(end) => return None,
        (DataType::Timestamp(_, Some(_)), DataType::Timestamp(_, Some(_))) => {}
        (DataType::Timestamp(_, Some(zone)), other)
        | (other, DataType::Timestamp(_, Some(zone))) => {
            *other = DataType::Timestamp(TimeUnit::Microsecond, Some(zone.clone()));
        }
        _ => {}
    }
    Some(types)
}

/// Counts periods between the second argument and the third.
#[inline]
fn between(
    call: &Call,
    count: impl Fn(Period, Moment, Moment) -> Result<i128>,
) -> Result<ArrayRef> {
    let (names, mut periods) = (call.text(0), Memo::new(Period::named));
    let constant = names.constant().map(Period::named).transpose()?;
    let (starts, ends) = (Moments::of(call, 1)?, Moments::of(call, 2)?);
    let is_time = is_time(call.args[1].data_type());
    call.integers(|row| {
        let period = match constant {
            Some(period) => period,
            None => *periods.get(names.value(row))?,
        };
        if is_time && !matches!(period, Period::Time(_)) {
            return Err(call.error("a time of day has no such part"));
        }
        let count = count(period, starts.get(row)?, ends.in_zone(row, starts.zone)?)?;
        i64::try_from(count).map(Some).map_err(|_| out_of_range())
    })
}

/// `date_diff` of the whole batch at once, if it has one period and nothing to report.
fn boundaries_in_batch(call: &Call) -> Option<Vec<i64>> {
    let period = Period::named(call.text(0).constant()?).ok()?;
    let (starts, ends) = (Moments::of(call, 1).ok()?, Moments::of(call, 2).ok()?);
    let is_plain = match period {
        Period::Time(_) => starts.zone.is_utc(),
        _ => !is_time(call.args[1].data_type()),
    };
    let zone = is_plain.then_some(starts.zone)?;
    let numbers = |moments: &Moments| moments.readings(call.rows, zone)?.period_numbers(period);
    let mut counts = numbers(&ends)?;
    for (end, start) in counts.iter_mut().zip(numbers(&starts)?) {
        *end = end.checked_sub(start)?;
    }
    if period == Period::Week {
        counts.iter_mut().for_each(|days| *days /= 7);
    }
    Some(counts)
}

pub(super) fn date_diff(call: &Call) -> Result<ArrayRef> {
    if let Some(counts) = boundaries_in_batch(call) {
        return call.all_integers(counts);
    }
    between(call, |period, start, end| {
        let days = end.day - start.day;
        Ok(match period {
            Period::Time(length) => {
                let shift = match end.offset - start.offset {
                    0 => 0,
                    seconds => seconds * SECOND / length,
                };
                let within_days = end.time / length - start.time / length - shift;
                i128::from(days) * i128::from(DAY / length) + i128::from(within_days)
            }
            Period::Week => (days / 7).into(),
            _ => {
                let number = |moment: Moment| period.number(moment.day).ok_or_else(out_of_range);
                (number(end)? - number(start)?).into()
            }
        })
    })
}

pub(super) fn date_sub(call: &Call) -> Result<ArrayRef> {
    between(call, |period, start, end| {
        let local = end.local() - start.local();
        let months = || match local {
            0.. => whole_months(start, end),
            _ => whole_months(end, start).map(|months| -months),
        };
        Ok(match period {
            Period::Time(length) => (end.instant() - start.instant()) / i128::from(length),
            Period::Day => local / i128::from(DAY),
            Period::Week => local / i128::from(7 * DAY),
            Period::Months(count) => (months()? / count).into(),
            Period::IsoYear => (months()? / 12).into(),
        })
    })
}

/// A month that is too short for the day of the start is whole on its last day.
fn whole_months(start: Moment, end: Moment) -> Result<i32> {
    let (first, last) = (start.date()?, end.date()?);
    let months = last.month_number() - first.month_number();
    let due = first.day.min(last.days_in_month());
    Ok(months - i32::from((last.day, end.time) < (due, start.time)))
}

/// Subtracts field by field, and borrows the days of the earlier moment's month.
pub(super) fn age(call: &Call) -> Result<ArrayRef> {
    let (ends, starts) = (Moments::of(call, 0)?, Moments::of(call, 1)?);
    call.intervals(|row| {
        let (start, end) = (starts.in_zone(row, ends.zone)?, ends.get(row)?);
        let (sign, start, end) = if start <= end { (1, start, end) } else { (-1, end, start) };
        let (first, last) = (start.date()?, end.date()?);
        let time = end.time - start.time;
        let mut days = last.day as i32 - first.day as i32 - i32::from(time < 0);
        let mut months = last.month_number() - first.month_number();
        if days < 0 {
            (months, days) = (months - 1, days + first.days_in_month() as i32);
        }
        let time = time.rem_euclid(DAY) * i64::from(sign);
        Ok(Some(IntervalMonthDayNano::new(months * sign, days * sign, time)))
    })
}
