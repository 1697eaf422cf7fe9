//! The lengths of time, and days since 1970 as dates and back.

use arrow::datatypes::{DataType, IntervalMonthDayNano, TimeUnit};
use chrono::{Datelike, Months, NaiveDate};

use super::civil::CivilDate;

/// In nanoseconds.
pub const MICROSECOND: i64 = 1_000;
/// In nanoseconds.
pub const SECOND: i64 = 1_000_000_000;
/// In nanoseconds.
pub const DAY: i64 = 86_400 * SECOND;
pub(super) const MILLISECOND: i64 = 1_000 * MICROSECOND;
pub(super) const MINUTE: i64 = 60 * SECOND;
pub(super) const HOUR: i64 = 60 * MINUTE;

/// The days in a month where intervals are compared or divided, as in DuckDB and PostgreSQL.
pub const MONTH_DAYS: i64 = 30;

/// Ends the message for a value that nanoseconds cannot hold, and tells that error from others.
pub const NEEDS_MICROSECONDS: &str =
    "nanoseconds reach only 292 years from 1970 or from each other, so use TIMESTAMP(6)";

/// 1970-01-01, counted from the start of year 1.
const EPOCH: i64 = 719_163;

pub(super) const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

pub(super) const WEEKDAYS: [&str; 7] =
    ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

/// The length of a type's tick, in nanoseconds.
pub fn tick(data_type: &DataType) -> Option<i64> {
    use DataType::{Date32, Date64, Duration, Time32, Time64, Timestamp};
    let unit = match data_type {
        Timestamp(unit, _) | Duration(unit) | Time32(unit) | Time64(unit) => unit,
        Date32 => return Some(DAY),
        Date64 => &TimeUnit::Millisecond,
        _ => return None,
    };
    Some(match unit {
        TimeUnit::Second => SECOND,
        TimeUnit::Millisecond => MILLISECOND,
        TimeUnit::Microsecond => MICROSECOND,
        TimeUnit::Nanosecond => 1,
    })
}

/// An interval's length, in nanoseconds.
pub fn length(interval: IntervalMonthDayNano) -> i128 {
    let days = i64::from(interval.months) * MONTH_DAYS + i64::from(interval.days);
    i128::from(days) * i128::from(DAY) + i128::from(interval.nanoseconds)
}

/// An interval in seconds, with 365.25 days to each whole year.
pub fn seconds(interval: IntervalMonthDayNano) -> f64 {
    /// What such a year has over twelve months of 30 days.
    const EXTRA_SECONDS: i128 = 453_600;
    let (length, second) = (length(interval), i128::from(SECOND));
    let whole = length / second + i128::from(interval.months / 12) * EXTRA_SECONDS;
    whole as f64 + (length % second) as f64 / SECOND as f64
}

/// The date so many days after the start of 1970.
#[inline]
pub fn date(days: i64) -> Option<NaiveDate> {
    NaiveDate::from_num_days_from_ce_opt(days.checked_add(EPOCH)?.try_into().ok()?)
}

/// The days since the start of 1970.
#[inline]
pub fn days(date: NaiveDate) -> i64 {
    i64::from(date.num_days_from_ce()) - EPOCH
}

/// The same day of another month, or that month's last.
pub fn add_months(day: i64, months: i64) -> Option<i64> {
    let (start, count) = (date(day)?, Months::new(months.unsigned_abs().try_into().ok()?));
    let end =
        if months < 0 { start.checked_sub_months(count) } else { start.checked_add_months(count) };
    end.map(days)
}

/// Months since the start of year 0.
#[inline]
pub fn month_number(day: i64) -> Option<i32> {
    CivilDate::of(day).map(CivilDate::month_number)
}

/// The first day of the month that has this [`month_number`].
pub(super) fn month_start(number: i64) -> Option<i64> {
    let (year, month) = (number.div_euclid(12).try_into().ok()?, number.rem_euclid(12) as u32 + 1);
    NaiveDate::from_ymd_opt(year, month, 1).map(days)
}

/// From 0 for Sunday. 1970 started on a Thursday.
#[inline]
pub(super) fn weekday(day: i64) -> i64 {
    (day + 4).rem_euclid(7)
}
