//! Dates, times, timestamps and intervals from numbers, and timestamps from one zone to another.

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, IntervalMonthDayNano, TimeUnit};
use chrono::NaiveDate;
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, lit};

use super::calendar::{DAY, HOUR, MICROSECOND, MINUTE, MONTH_DAYS, days, length, tick};
use super::moment::{Moments, out_of_range, ticks_at, zone_of};
use super::zone::Zone;
use crate::define::Type::{self, Any, Date, Double, Integer, Text, Timestamp};
use crate::define::{Arguments, Call, Definition, Memo, builtin, define};

/// The arguments of `make_timestamp` and `make_timestamptz`.
pub(super) const FIELDS: &[Type] = &[Integer, Integer, Integer, Integer, Integer, Double, Text];

pub(super) const DATE_OF_DAYS: Definition =
    define("make_date:days(days)").kernel(&[Integer], Date, from_count);

pub(super) const TIME_WITH_FRACTION: Definition =
    define("make_time:fraction(hour, minute, seconds)")
        .kernel(&[Integer, Integer, Double], Any, |call| {
            call.integers(|row| match time_of_day(call, 0, row)? {
                time @ ..DAY => Ok(Some(time)),
                _ => Err(call.error("a time of day ends before 24:00")),
            })
        })
        .returning(|_| Ok(DataType::Time64(TimeUnit::Nanosecond)));

pub(super) const IN_ZONE: Definition = define("timezone:convert(zone, timestamp)")
    .in_session_zone()
    .kernel(&[Text, Timestamp], Timestamp, in_zone)
    .returning(|args| {
        Ok(match args.types[1] {
            DataType::Timestamp(unit, Some(_)) => DataType::Timestamp(unit, None),
            DataType::Timestamp(unit, None) => args.instants(unit),
            _ => args.instants(TimeUnit::Microsecond),
        })
    });

pub(super) fn make_date(args: &Arguments) -> Result<Expr> {
    match args.types {
        [DataType::Struct(_)] => {
            let field = |name| builtin("get_field", vec![args.get(0), lit(name)]);
            builtin("make_date", vec![field("year")?, field("month")?, field("day")?])
        }
        [_] => Ok(DATE_OF_DAYS.call(args.all())),
        _ => builtin("make_date", args.all()),
    }
}

pub(super) fn make_time(args: &Arguments) -> Result<Expr> {
    match args.types[2].is_floating() || args.types[2].is_decimal() {
        true => Ok(TIME_WITH_FRACTION.call(args.all())),
        false => builtin("make_time", args.all()),
    }
}

/// The argument counts the ticks of the result.
pub(super) fn from_count(call: &Call) -> Result<ArrayRef> {
    let counts = call.integer(0);
    call.integers(|row| Ok(Some(counts.value(row))))
}

pub(super) fn from_milliseconds(call: &Call) -> Result<ArrayRef> {
    let counts = call.integer(0);
    call.integers(|row| counts.value(row).checked_mul(1_000).map(Some).ok_or_else(out_of_range))
}

/// The nanoseconds that the three arguments from `at` on make, to the microsecond.
fn time_of_day(call: &Call, at: usize, row: usize) -> Result<i64> {
    let (hour, minute) = (call.integer(at).value(row), call.integer(at + 1).value(row));
    let seconds = call.double(at + 2).value(row);
    let is_valid =
        (0..24).contains(&hour) && (0..60).contains(&minute) && (0.0..61.0).contains(&seconds);
    match is_valid || (hour, minute, seconds) == (24, 0, 0.0) {
        true => Ok(hour * HOUR + minute * MINUTE + (seconds * 1e6).round() as i64 * MICROSECOND),
        false => Err(call.error(format_args!("there is no time {hour}:{minute}:{seconds}"))),
    }
}

pub(super) fn make_timestamp(call: &Call) -> Result<ArrayRef> {
    if !call.has(1) {
        return from_count(call);
    }
    let (own, mut zones) = (zone_of(call.result)?, Memo::new(Zone::named));
    let fields = [0, 1, 2].map(|at| call.integer(at));
    call.integers(|row| {
        let [year, month, day] = fields.map(|field| field.value(row));
        let date = || {
            NaiveDate::from_ymd_opt(
                year.try_into().ok()?,
                month.try_into().ok()?,
                day.try_into().ok()?,
            )
        };
        let date = date()
            .ok_or_else(|| call.error(format_args!("there is no date {year}-{month}-{day}")))?;
        let local =
            i128::from(days(date)) * i128::from(DAY) + i128::from(time_of_day(call, 3, row)?);
        let zone = if call.has(6) { *zones.get(call.text(6).value(row))? } else { own };
        ticks_at(local, zone, MICROSECOND).map(Some)
    })
}

fn in_zone(call: &Call) -> Result<ArrayRef> {
    let (names, mut zones, moments) = (call.text(0), Memo::new(Zone::named), Moments::of(call, 1)?);
    let (utc, tick) = (Zone::default(), tick(call.result).unwrap_or(1));
    let is_to_local = matches!(call.result, DataType::Timestamp(_, None));
    call.integers(|row| {
        let zone = *zones.get(names.value(row))?;
        let (from, to) = if is_to_local { (zone, utc) } else { (utc, zone) };
        ticks_at(moments.in_zone(row, from)?.local(), to, tick).map(Some)
    })
}

/// The argument times so many months, days and nanoseconds.
pub(super) fn multiple(call: &Call, months: i64, days: i64, nanoseconds: i64) -> Result<ArrayRef> {
    let counts = call.integer(0);
    let interval = |count: i64| {
        let whole = |unit: i64| i32::try_from(count.checked_mul(unit)?).ok();
        Some(IntervalMonthDayNano::new(
            whole(months)?,
            whole(days)?,
            count.checked_mul(nanoseconds)?,
        ))
    };
    call.intervals(|row| interval(counts.value(row)).map(Some).ok_or_else(|| too_long(call)))
}

/// The argument times so many microseconds, to the nearest.
pub(super) fn fraction(call: &Call, microseconds: f64) -> Result<ArrayRef> {
    let counts = call.double(0);
    call.intervals(|row| {
        let count =
            Some((counts.value(row) * microseconds).round()).filter(|count| count.is_finite());
        let time = count.and_then(|count| (count as i64).checked_mul(MICROSECOND));
        Ok(Some(IntervalMonthDayNano::new(0, 0, time.ok_or_else(|| too_long(call))?)))
    })
}

pub(super) fn normalized(call: &Call) -> Result<ArrayRef> {
    let (intervals, day, month) = (call.interval(0), i128::from(DAY), i128::from(MONTH_DAYS * DAY));
    call.intervals(|row| {
        let length = length(intervals.value(row));
        let (months, rest) = (length.div_euclid(month), length.rem_euclid(month));
        let months = months.try_into().map_err(|_| too_long(call))?;
        Ok(Some(IntervalMonthDayNano::new(months, (rest / day) as i32, (rest % day) as i64)))
    })
}

fn too_long(call: &Call) -> datafusion::common::DataFusionError {
    call.error("overflow: the interval is too long")
}
