//! Dates, times and durations, from the text or the numbers that their libraries give serde.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Date32Array, Int64Array, IntervalMonthDayNanoArray, make_array,
};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Decimal128Type, IntervalMonthDayNano, TimeUnit};
use chrono::{NaiveDate, NaiveTime, Timelike};

use super::decimal::Decimal;
use super::known::Kind;
use super::misfit::{Misfit, Result};
use crate::optimizer::time::ticks;

/// Nanoseconds.
pub(super) const SECOND: i128 = ticks::SECOND as i128;
pub(super) const DAY: i128 = ticks::DAY as i128;

pub(super) fn nanoseconds_in(unit: TimeUnit) -> i128 {
    ticks::tick(&DataType::Duration(unit)).map_or(1, i128::from)
}

/// The column that `written`, which is text or a struct of numbers, stands for.
pub(super) fn array(kind: Kind, written: &ArrayRef) -> Result<ArrayRef> {
    if kind == Kind::Span {
        let spans = each_text(written, |text| {
            let [months, days, nanoseconds] = iso_duration(text)?;
            let (months, days) = (months.try_into().ok()?, days.try_into().ok()?);
            Some(IntervalMonthDayNano::new(months, days, nanoseconds.try_into().ok()?))
        })?;
        return Ok(Arc::new(IntervalMonthDayNanoArray::from(spans)));
    }
    let nanoseconds = match written.data_type() {
        DataType::Struct(_) => each_tuple(written, |numbers| of_numbers(kind, numbers))?,
        _ => each_text(written, |text| of_text(kind, text))?,
    };
    if kind == Kind::Date {
        let days = nanoseconds.iter().map(|it| it.map(|it| (it / DAY) as i32));
        return Ok(Arc::new(days.collect::<Date32Array>()));
    }
    let (ticks, unit) = in_finest_unit(&nanoseconds)?;
    let data_type = match kind {
        Kind::Time => DataType::Time64(unit),
        Kind::DateTime => DataType::Timestamp(unit, None),
        Kind::Duration => DataType::Duration(unit),
        _ => DataType::Timestamp(unit, Some("UTC".into())),
    };
    Ok(make_array(ticks.into_data().into_builder().data_type(data_type).build()?))
}

/// Nanoseconds, unless a value needs more range than 292 years each way.
fn in_finest_unit(nanoseconds: &[Option<i128>]) -> Result<(Int64Array, TimeUnit)> {
    use TimeUnit::{Microsecond, Millisecond, Nanosecond, Second};
    let in_unit = |unit| {
        let size = nanoseconds_in(unit);
        let ticks = |value: i128| i64::try_from(value / size).ok().filter(|_| value % size == 0);
        let all =
            nanoseconds.iter().map(|value| value.map_or(Some(None), |it| ticks(it).map(Some)));
        Some((all.collect::<Option<Int64Array>>()?, unit))
    };
    [Nanosecond, Microsecond, Millisecond, Second].into_iter().find_map(in_unit).ok_or_else(|| {
        Misfit::new(
            "no SQL type has both the range and the precision of these values: nanoseconds reach \
             292 years, or from 1677 to 2262, so round them to microseconds",
        )
    })
}

fn each_text<T>(written: &ArrayRef, parse: impl Fn(&str) -> Option<T>) -> Result<Vec<Option<T>>> {
    let parse = |text| parse(text).ok_or_else(|| Misfit::new(format!("SQL cannot hold {text}")));
    let texts = cast(written, &DataType::Utf8View)?;
    texts.as_string_view().iter().map(|text| text.map(parse).transpose()).collect()
}

fn each_tuple(
    written: &ArrayRef,
    read: impl Fn(&[i128]) -> Option<i128>,
) -> Result<Vec<Option<i128>>> {
    let widen = |part: &ArrayRef| Ok(cast(part, &DataType::Decimal128(38, 0))?);
    let parts = written.as_struct().columns().iter().map(widen).collect::<Result<Vec<_>>>()?;
    let read = |row| {
        let number = |part: &ArrayRef| part.as_primitive::<Decimal128Type>().value(row);
        let numbers: Vec<_> = parts.iter().map(number).collect();
        read(&numbers).ok_or_else(|| Misfit::new(format!("SQL cannot hold {numbers:?}")))
    };
    (0..written.len()).map(|row| written.is_valid(row).then(|| read(row)).transpose()).collect()
}

fn of_numbers(kind: Kind, numbers: &[i128]) -> Option<i128> {
    let seconds = |hours, minutes, seconds| (hours * 3600 + minutes * 60 + seconds) * SECOND;
    match (kind, numbers) {
        (Kind::Duration | Kind::Instant, [seconds, nanoseconds]) => {
            seconds.checked_mul(SECOND)?.checked_add(*nanoseconds)
        }
        (Kind::Date, &[year, day]) => {
            NaiveDate::from_yo_opt(year.try_into().ok()?, day.try_into().ok()?).map(of_date)
        }
        (Kind::Time, &[h, m, s, nanoseconds]) => Some(seconds(h, m, s) + nanoseconds),
        (Kind::DateTime | Kind::Instant, [_, _, _, _, _, _]) => {
            Some(of_numbers(Kind::Date, &numbers[..2])? + of_numbers(Kind::Time, &numbers[2..])?)
        }
        (Kind::Instant, &[ref local @ .., h, m, s]) => {
            Some(of_numbers(Kind::DateTime, local)? - seconds(h, m, s))
        }
        _ => None,
    }
}

fn of_date(date: NaiveDate) -> i128 {
    i128::from(date.to_epoch_days()) * DAY
}

fn of_text(kind: Kind, text: &str) -> Option<i128> {
    match kind {
        Kind::Date => text.parse().ok().map(of_date),
        Kind::Time => {
            let time: NaiveTime = text.parse().ok()?;
            // chrono counts a leap second as more nanoseconds.
            let fraction = Some(i128::from(time.nanosecond())).filter(|it| *it < SECOND)?;
            Some(i128::from(time.num_seconds_from_midnight()) * SECOND + fraction)
        }
        Kind::Duration => match iso_duration(text) {
            Some([0, 0, nanoseconds]) => Some(nanoseconds),
            _ => of_seconds(text),
        },
        _ => {
            let (date, rest) = text.split('[').next()?.split_once(['T', ' '])?;
            let (time, offset) = rest.split_at(rest.find(['Z', '+', '-']).unwrap_or(rest.len()));
            Some(
                of_text(Kind::Date, date)? + of_text(Kind::Time, time.trim())? - of_offset(offset)?,
            )
        }
    }
}

fn of_offset(text: &str) -> Option<i128> {
    let Some(size) = text.strip_prefix(['+', '-']) else { return Some(0) };
    let parts = size.split(':').zip([3600, 60, 1]);
    let seconds = parts.map(|(part, unit)| Some(i128::from(part.parse::<u8>().ok()?) * unit));
    Some(seconds.sum::<Option<i128>>()? * if text.starts_with('-') { -SECOND } else { SECOND })
}

fn of_seconds(text: &str) -> Option<i128> {
    Decimal::parse(text)?.digits_at(9)?.to_i128()
}

/// The months, days and nanoseconds of text such as `-P1Y2M3DT4H5M6.5S`.
fn iso_duration(text: &str) -> Option<[i128; 3]> {
    let (sign, text) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
    let (mut totals, mut is_time) = ([0_i128; 3], false);
    for part in text.strip_prefix('P')?.split_inclusive(|it: char| it.is_ascii_alphabetic()) {
        let (number, unit) = part.split_at_checked(part.len() - 1)?;
        let whole = || number.parse::<i64>().ok().map(i128::from);
        let (at, amount) = match (unit, is_time) {
            ("T", _) => {
                is_time = true;
                continue;
            }
            ("Y", _) => (0, whole()? * 12),
            ("M", false) => (0, whole()?),
            ("W", _) => (1, whole()? * 7),
            ("D", _) => (1, whole()?),
            ("H", _) => (2, whole()? * 3600 * SECOND),
            ("M", true) => (2, whole()? * 60 * SECOND),
            ("S", _) => (2, of_seconds(number)?),
            _ => return None,
        };
        totals[at] = totals[at].checked_add(amount.checked_mul(sign)?)?;
    }
    Some(totals)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The `time` crate gives numbers unless its feature `serde-human-readable` is on.
    #[test]
    fn the_numbers_of_the_time_crate_mean_what_its_text_does() {
        for (kind, numbers, text) in [
            (Kind::Date, &[2024, 60][..], "2024-02-29"),
            (Kind::Time, &[1, 2, 3, 4], "01:02:03.000000004"),
            (Kind::DateTime, &[-1, 1, 1, 2, 3, 0], "-0001-01-01 01:02:03.0"),
            (Kind::Instant, &[1970, 1, 0, 0, 0, 5, -1, -30, -9], "1970-01-01T01:30:09.000000005Z"),
            (Kind::Duration, &[-1, -500_000_000], "-1.500000000"),
        ] {
            assert_eq!(of_numbers(kind, numbers).unwrap(), of_text(kind, text).unwrap(), "{text}");
        }
    }
}
