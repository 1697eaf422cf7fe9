//! `time_bucket`.

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, IntervalMonthDayNano};
use datafusion::common::Result;

use super::calendar::{DAY, add_months, length, month_number, month_start};
use super::moment::{Moments, floor_div, is_time, out_of_range, ticks_at};
use super::zone::Zone;
use crate::define::{Call, Memo, Type};

/// The default origins: Monday 2000-01-03, and for months 2000-01-01.
const FIRST_DAY: i64 = 10_959;
const FIRST_MONTH: i32 = 2_000 * 12;

/// Text as the third argument names a zone for instants, and is an origin for anything else.
pub(super) fn coerce(types: &[DataType]) -> Option<Vec<DataType>> {
    let mut types = types.to_vec();
    match &mut types[..] {
        [_, DataType::Interval(_), ..] => return None,
        [_, DataType::Timestamp(_, Some(_)), zone] if zone.is_string() => {
            *zone = DataType::Utf8View
        }
        [_, _, third] => *third = Type::Temporal.coerce(third)?,
        _ => {}
    }
    Some(types)
}

pub(super) fn time_bucket(call: &Call) -> Result<ArrayRef> {
    let (widths, times) = (call.interval(0), Moments::of(call, 1)?);
    let (mut zones, mut offsets, mut origins) = (None, None, None);
    match call.args.get(2).map(|third| third.data_type()) {
        Some(DataType::Utf8View) => zones = Some(call.text(2)),
        Some(DataType::Interval(_)) => offsets = Some(call.interval(2)),
        Some(_) => origins = Some(Moments::of(call, 2)?),
        None => {}
    }
    let (utc, day, mut named) = (Zone::default(), i128::from(DAY), Memo::new(Zone::named));
    let is_time = is_time(call.result);
    if let Some(width) = widths.constant().filter(|it| it.months == 0 && !is_time && !call.has(2))
        && let Some(readings) = times.readings(call.rows, utc)
        && let Some(starts) = readings.bucket_starts(length(width), FIRST_DAY * DAY)
    {
        return call.all_integers(starts);
    }
    call.integers(|row| {
        let width = widths.value(row);
        if width.months != 0 && (width.days != 0 || width.nanoseconds != 0) {
            return Err(call.error("the width cannot mix months with days or time"));
        } else if length(width) <= 0 {
            return Err(call.error("the width must be greater than zero"));
        }
        let mut zone = zones.map_or(Ok(utc), |zones| named.get(zones.value(row)).copied())?;
        let origin = origins.as_ref().map(|origins| origins.in_zone(row, utc)).transpose()?;
        let mut first = origin.map_or(i128::from(FIRST_DAY) * day, |origin| origin.local());
        // Hours are time that passes, whatever the clocks do after the origin.
        if width.nanoseconds != 0 && !zone.is_utc() {
            (first, zone) = (ticks_at(first, zone, 1)?.into(), utc);
        }
        let offset = offsets.map(|offsets| offsets.value(row));
        let time =
            shifted(times.in_zone(row, zone)?.local(), offset, -1).ok_or_else(out_of_range)?;
        let start = match width.months {
            0 => Some(first + floor_div(time - first, length(width)) * length(width)),
            months => {
                let first = origin.map_or(Some(FIRST_MONTH), |origin| month_number(origin.day));
                start_of_months(time, first, months)
            }
        };
        let start = start.and_then(|start| shifted(start, offset, 1)).ok_or_else(out_of_range)?;
        ticks_at(if is_time { start.rem_euclid(day) } else { start }, zone, times.tick).map(Some)
    })
}

fn start_of_months(time: i128, first: Option<i32>, width: i32) -> Option<i128> {
    let month = i64::from(month_number(floor_div(time, DAY.into()).try_into().ok()?)?);
    let start = month - (month - i64::from(first?)).rem_euclid(width.into());
    Some(i128::from(month_start(start)?) * i128::from(DAY))
}

/// `time + sign * by`, in nanoseconds.
fn shifted(time: i128, by: Option<IntervalMonthDayNano>, sign: i64) -> Option<i128> {
    let Some(by) = by else { return Some(time) };
    let day = floor_div(time, DAY.into()).try_into().ok()?;
    let days = add_months(day, sign * i64::from(by.months))? - day + sign * i64::from(by.days);
    Some(time + i128::from(days) * i128::from(DAY) + i128::from(sign) * i128::from(by.nanoseconds))
}
