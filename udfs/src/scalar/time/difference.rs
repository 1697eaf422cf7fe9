//! The time between two moments: in boundaries crossed, in whole periods, and as an interval.

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, IntervalMonthDayNano, TimeUnit};
use chrono::Datelike;
use datafusion::common::Result;

use super::calendar::{DAY, SECOND};
use super::moment::{Moment, Moments, out_of_range};
use super::unit::Period;
use crate::define::Type::Temporal;
use crate::define::{Call, Memo};

/// Beside an instant, a date or a local time is one too. A time of day goes only with another.
pub(super) fn comparable(types: &[DataType]) -> Option<Vec<DataType>> {
    let mut types = types.to_vec();
    let [.., start, end] = &mut types[..] else { return None };
    let is_time = |of: &DataType| matches!(of, DataType::Time32(_) | DataType::Time64(_));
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
    let is_time = matches!(call.args[1].data_type(), DataType::Time32(_) | DataType::Time64(_));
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

pub(super) fn date_diff(call: &Call) -> Result<ArrayRef> {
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
            Period::Day => days.into(),
            Period::Week => (days / 7).into(),
            Period::IsoYear => {
                (end.date()?.iso_week().year() - start.date()?.iso_week().year()).into()
            }
            Period::Months(count) => {
                let number = |moment: Moment| {
                    let date = moment.date()?;
                    Result::<_>::Ok(match count {
                        1 => date.year() * 12 + date.month0() as i32,
                        3 => date.year() * 4 + date.month0() as i32 / 3,
                        _ => date.year() / (count / 12),
                    })
                };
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
    let months = (last.year() - first.year()) * 12 + last.month() as i32 - first.month() as i32;
    let due = first.day().min(last.num_days_in_month().into());
    Ok(months - i32::from((last.day(), end.time) < (due, start.time)))
}

/// Subtracts field by field, and borrows the days of the earlier moment's month.
pub(super) fn age(call: &Call) -> Result<ArrayRef> {
    let (ends, starts) = (Moments::of(call, 0)?, Moments::of(call, 1)?);
    call.intervals(|row| {
        let (start, end) = (starts.in_zone(row, ends.zone)?, ends.get(row)?);
        let (sign, start, end) = if start <= end { (1, start, end) } else { (-1, end, start) };
        let (first, last) = (start.date()?, end.date()?);
        let time = end.time - start.time;
        let mut days = last.day() as i32 - first.day() as i32 - i32::from(time < 0);
        let mut months =
            (last.year() - first.year()) * 12 + last.month() as i32 - first.month() as i32;
        if days < 0 {
            (months, days) = (months - 1, days + i32::from(first.num_days_in_month()));
        }
        let time = time.rem_euclid(DAY) * i64::from(sign);
        Ok(Some(IntervalMonthDayNano::new(months * sign, days * sign, time)))
    })
}
