//! The fields of dates, times and intervals, and truncating to one of them.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, StringViewArray};
use arrow::compute::take;
use arrow::datatypes::{DataType, IntervalMonthDayNano};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::logical_expr::{Expr, cast, lit};

use super::calendar::{DAY, HOUR, MINUTE, SECOND, length, seconds, tick};
use super::moment::{Moment, Moments, floor_div, is_time, out_of_range, ticks_at};
use super::unit::{Period, Unit, of_time};
use crate::define::Type::{Double, Integer, Temporal, Text};
use crate::define::{Arguments, Call, Definition, Memo, builtin, define};

pub(super) const WHOLE_PART: Definition =
    define("date_part:whole(unit, time)").kernel(&[Text, Temporal], Integer, part_by_name);
pub(super) const ANY_PART: Definition =
    define("date_part:any(unit, time)").kernel(&[Text, Temporal], Double, part_by_name);

pub(super) const TRUNCATE: Definition = define("date_trunc:any(unit, time)")
    .kernel(&[Text, Temporal], Temporal, truncate)
    .returning(|args| {
        Ok(match &args.types[1] {
            DataType::Date32 => Temporal.data_type(),
            other => other.clone(),
        })
    });

pub(super) const YEAR: Definition = define("year:any(time)").kernel(&[Temporal], Integer, part);

/// DataFusion's function wherever that has an answer, since its types are the released ones.
pub(super) fn date_part(args: &Arguments) -> Result<Expr> {
    let ours = |name: &str| -> Result<Expr> {
        let has_fraction = matches!(Unit::named(name)?, Unit::Epoch | Unit::Julian);
        Ok(if has_fraction { ANY_PART } else { WHOLE_PART }.call(vec![lit(name), args.get(1)]))
    };
    if let Some(names) = args.literal_texts(0) {
        let fields = names.into_iter().map(|name| Ok([lit(name), ours(name)?]));
        return builtin("named_struct", fields.collect::<Result<Vec<_>>>()?.concat());
    }
    let Some(name) = args.literal_text(0) else { return Ok(ANY_PART.call(args.all())) };
    let is_span = matches!(args.types[1], DataType::Interval(_) | DataType::Duration(_));
    let known = match Unit::named(name)? {
        Unit::Months(12) => "year",
        Unit::Months(3) if !is_span => "quarter",
        Unit::Months(1) => "month",
        Unit::Week => "week",
        Unit::Day => "day",
        Unit::Time(HOUR) => "hour",
        Unit::Time(MINUTE) => "minute",
        Unit::Time(SECOND) => "second",
        Unit::Time(1_000_000) => "millisecond",
        Unit::Time(1_000) => "microsecond",
        Unit::Time(_) => "nanosecond",
        Unit::DayOfWeek => "dow",
        Unit::IsoDayOfWeek => "isodow",
        Unit::DayOfYear => "doy",
        Unit::IsoYear => "isoyear",
        Unit::Epoch => "epoch",
        _ => return ours(name),
    };
    builtin("date_part", vec![lit(known), args.get(1)])
}

pub(super) fn date_trunc(args: &Arguments) -> Result<Expr> {
    let is_span = matches!(args.types[1], DataType::Interval(_) | DataType::Duration(_));
    match args.literal_text(0).map(Period::named).transpose()? {
        Some(_) if !is_span => builtin("date_trunc", args.all()),
        _ => Ok(TRUNCATE.call(args.all())),
    }
}

/// Through `date_part`, whose comparisons with a constant can skip parts of a file.
pub(super) fn year(args: &Arguments) -> Result<Expr> {
    Ok(match args.types[0] {
        DataType::Date32 | DataType::Timestamp(..) => {
            cast(builtin("date_part", vec![lit("year"), args.get(0)])?, DataType::Int64)
        }
        _ => YEAR.call(args.all()),
    })
}

/// The field that the function is named after.
pub(super) fn part(call: &Call) -> Result<ArrayRef> {
    let unit = Unit::named(call.name)?;
    parts(call, 0, Some(unit), &mut |_| Ok(unit))
}

fn part_by_name(call: &Call) -> Result<ArrayRef> {
    let (names, mut units) = (call.text(0), Memo::new(Unit::named));
    let constant = names.constant().and_then(|name| Unit::named(name).ok());
    parts(call, 1, constant, &mut |row| units.get(names.value(row)).copied())
}

/// `constant` is the unit of every row, if they have the same.
fn parts(
    call: &Call,
    at: usize,
    constant: Option<Unit>,
    unit: &mut dyn FnMut(usize) -> Result<Unit>,
) -> Result<ArrayRef> {
    let is_whole = *call.result == DataType::Int64;
    if let DataType::Interval(_) = call.args[at].data_type() {
        let intervals = call.interval(at);
        let lacking = || call.error("an interval has no such part");
        return match is_whole {
            true => call.integers(|row| {
                of_interval(unit(row)?, intervals.value(row)).map(Some).ok_or_else(lacking)
            }),
            false => call.doubles(|row| match (unit(row)?, intervals.value(row)) {
                (Unit::Epoch, interval) => Ok(Some(seconds(interval))),
                (unit, interval) => {
                    Ok(Some(of_interval(unit, interval).ok_or_else(lacking)? as f64))
                }
            }),
        };
    }
    let moments = Moments::of(call, at)?;
    let is_time = is_time(call.args[at].data_type());
    if let Some(unit) =
        constant.filter(|unit| is_whole && (!is_time || matches!(unit, Unit::Time(_))))
        && let Some(fields) =
            moments.readings(call.rows, moments.zone).and_then(|it| it.field(unit))
    {
        return call.all_integers(fields);
    } else if (constant, call.result) == (Some(Unit::Epoch), &DataType::Float64)
        && let Some(epochs) = epochs(call, &moments)
    {
        return Ok(Arc::new(Float64Array::new(epochs.into(), call.nulls.clone())));
    }
    let mut unit = |row| match unit(row)? {
        unit @ (Unit::Time(_)
        | Unit::Epoch
        | Unit::Timezone
        | Unit::TimezoneHour
        | Unit::TimezoneMinute) => Ok(unit),
        _ if is_time => Err(call.error("a time of day has no such part")),
        unit => Ok(unit),
    };
    if is_whole {
        return call.integers(|row| of_moment(unit(row)?, moments.get(row)?).map(Some));
    }
    call.doubles(|row| {
        let (unit, moment) = (unit(row)?, moments.get(row)?);
        let whole = of_moment(unit, moment)? as f64;
        Ok(Some(match unit {
            Unit::Epoch => whole + (moment.time % SECOND) as f64 / SECOND as f64,
            Unit::Julian => whole + moment.time as f64 / DAY as f64,
            _ => whole,
        }))
    })
}

#[inline]
fn of_moment(unit: Unit, moment: Moment) -> Result<i64> {
    Ok(match unit {
        Unit::Time(length) => of_time(length, moment.time),
        Unit::Epoch => {
            floor_div(moment.instant(), SECOND.into()).try_into().map_err(|_| out_of_range())?
        }
        Unit::Timezone => moment.offset,
        Unit::TimezoneHour => moment.offset / 3_600,
        Unit::TimezoneMinute => moment.offset / 60 % 60,
        _ => unit.of_day(moment.day).ok_or_else(out_of_range)?,
    })
}

/// `epoch` of the whole batch at once.
fn epochs(call: &Call, moments: &Moments) -> Option<Vec<f64>> {
    let readings = moments.zone.is_utc().then(|| moments.readings(call.rows, moments.zone))??;
    let seconds = readings.period_numbers(Period::Time(SECOND))?;
    let with_fraction = |(whole, time)| whole as f64 + (time % SECOND) as f64 / SECOND as f64;
    Some(seconds.into_iter().zip(readings.times()?).map(with_fraction).collect())
}

fn of_interval(unit: Unit, interval: IntervalMonthDayNano) -> Option<i64> {
    Some(match unit {
        Unit::Time(length) => of_time(length, interval.nanoseconds),
        Unit::Day => interval.days.into(),
        Unit::Week => (interval.days / 7).into(),
        Unit::Months(1) => (interval.months % 12).into(),
        Unit::Months(3) => (interval.months % 12 / 3 + 1).into(),
        Unit::Months(months) => (interval.months / months).into(),
        _ => return None,
    })
}

fn truncate(call: &Call) -> Result<ArrayRef> {
    let (names, mut periods) = (call.text(0), Memo::new(Period::named));
    let Some(tick) = tick(call.result) else {
        let intervals = call.interval(1);
        return call.intervals(|row| {
            let IntervalMonthDayNano { months, days, nanoseconds } = intervals.value(row);
            let (months, days, nanoseconds) = match *periods.get(names.value(row))? {
                Period::Time(length) => (months, days, nanoseconds - nanoseconds % length),
                Period::Day => (months, days, 0),
                Period::Week => (months, days - days % 7, 0),
                Period::Months(count) => (months - months % count, 0, 0),
                Period::IsoYear => (months - months % 12, 0, 0),
            };
            Ok(Some(IntervalMonthDayNano::new(months, days, nanoseconds)))
        });
    };
    let moments = Moments::of(call, 1)?;
    let is_time = is_time(call.result);
    call.integers(|row| {
        let moment = moments.get(row)?;
        Ok(Some(match *periods.get(names.value(row))? {
            // The offset stays, so that the two hours that read the same remain two.
            Period::Time(length) => ticks_at(
                moment.instant() - i128::from(moment.time % length),
                Default::default(),
                tick,
            )?,
            _ if is_time => return Err(call.error("a time of day has no such part")),
            period => {
                let day = period.first_day(moment.day).ok_or_else(out_of_range)?;
                ticks_at(i128::from(day) * i128::from(DAY), moments.zone, tick)?
            }
        }))
    })
}

/// The time since 1970, or an interval's length, in units of `unit` nanoseconds. A half rounds away from 0.
pub(super) fn count(call: &Call, unit: i64) -> Result<ArrayRef> {
    let rounded = |nanoseconds: i128| {
        let whole = floor_div(nanoseconds.abs() + i128::from(unit / 2), unit.into());
        let too_far = |_| {
            exec_datafusion_err!("overflow: the result of {} does not fit in BIGINT", call.name)
        };
        i64::try_from(whole * nanoseconds.signum()).map(Some).map_err(too_far)
    };
    if let DataType::Interval(_) = call.args[0].data_type() {
        let intervals = call.interval(0);
        return call.integers(|row| rounded(length(intervals.value(row))));
    }
    let moments = Moments::of(call, 0)?;
    call.integers(|row| rounded(i128::from(moments.ticks(row)) * i128::from(moments.tick)))
}

/// One of `names` for each row. They stand for the values of `unit` from `first` on.
pub(super) fn name(call: &Call, names: &[&str], unit: Unit, first: i64) -> Result<ArrayRef> {
    let moments = Moments::of(call, 0)?;
    let number = |row| match call.is_wanted(row) {
        true => of_moment(unit, moments.get(row)?),
        false => Ok(first),
    };
    let numbers = match moments.readings(call.rows, moments.zone).and_then(|it| it.field(unit)) {
        Some(numbers) => numbers,
        None => (0..call.rows).map(number).collect::<Result<_>>()?,
    };
    let places = numbers.into_iter().map(|number| number - first).collect();
    let names = StringViewArray::from_iter_values(names);
    Ok(take(&names, &Int64Array::new(places, call.nulls.clone()), None)?)
}

pub(super) fn last_day(call: &Call) -> Result<ArrayRef> {
    let moments = Moments::of(call, 0)?;
    call.integers(|row| {
        let moment = moments.get(row)?;
        let date = moment.date()?;
        Ok(Some(moment.day + i64::from(date.days_in_month() - date.day)))
    })
}

pub(super) fn days_in_month(call: &Call) -> Result<ArrayRef> {
    let moments = Moments::of(call, 0)?;
    call.integers(|row| Ok(Some(moments.get(row)?.date()?.days_in_month().into())))
}
