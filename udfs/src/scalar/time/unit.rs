//! The units that `date_part`, `date_trunc` and `date_diff` know by name.

use chrono::{NaiveDate, Weekday};
use datafusion::common::{Result, exec_datafusion_err};

use super::calendar::{
    HOUR, MICROSECOND, MILLISECOND, MINUTE, SECOND, days, month_number, month_start, weekday,
};
use super::civil::CivilDate;

/// A field of a date or a time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Unit {
    /// A whole number of months: a month, a quarter, a year, a decade, a century or a millennium.
    Months(i32),
    Week,
    Day,
    /// Less than a day, in nanoseconds.
    Time(i64),
    DayOfWeek,
    IsoDayOfWeek,
    DayOfYear,
    IsoYear,
    YearWeek,
    Era,
    Epoch,
    Julian,
    Timezone,
    TimezoneHour,
    TimezoneMinute,
}

impl Unit {
    pub fn named(name: &str) -> Result<Self> {
        Ok(match name.trim_matches(['\'', '"']).to_ascii_lowercase().as_str() {
            "millennium" | "millenniums" | "millennia" | "millenium" | "mil" | "mils" => {
                Self::Months(12_000)
            }
            "century" | "centuries" | "centurys" | "cent" | "c" => Self::Months(1_200),
            "decade" | "decades" | "dec" | "decs" => Self::Months(120),
            "year" | "years" | "yr" | "yrs" | "y" => Self::Months(12),
            "quarter" | "quarters" | "qtr" => Self::Months(3),
            "month" | "months" | "mon" | "mons" => Self::Months(1),
            "week" | "weeks" | "w" | "weekofyear" => Self::Week,
            "day" | "days" | "d" | "dayofmonth" => Self::Day,
            "hour" | "hours" | "hr" | "hrs" | "h" => Self::Time(HOUR),
            "minute" | "minutes" | "min" | "mins" | "m" => Self::Time(MINUTE),
            "second" | "seconds" | "sec" | "secs" | "s" => Self::Time(SECOND),
            "millisecond" | "milliseconds" | "msecond" | "mseconds" | "msec" | "msecs" | "ms" => {
                Self::Time(MILLISECOND)
            }
            "microsecond" | "microseconds" | "usecond" | "useconds" | "usec" | "usecs" | "us" => {
                Self::Time(MICROSECOND)
            }
            "nanosecond" | "nanoseconds" => Self::Time(1),
            "dow" | "dayofweek" | "weekday" => Self::DayOfWeek,
            "isodow" => Self::IsoDayOfWeek,
            "doy" | "dayofyear" => Self::DayOfYear,
            "isoyear" => Self::IsoYear,
            "yearweek" => Self::YearWeek,
            "era" => Self::Era,
            "epoch" => Self::Epoch,
            "julian" | "jd" => Self::Julian,
            "timezone" => Self::Timezone,
            "timezone_hour" => Self::TimezoneHour,
            "timezone_minute" => Self::TimezoneMinute,
            _ => {
                return Err(exec_datafusion_err!(
                    "'{name}' is no unit of time: give one such as 'year', 'day' or 'second'"
                ));
            }
        })
    }

    /// This field of a day since 1970. `None` if the day has no date, or does not decide the field.
    #[inline(always)]
    pub fn of_day(self, day: i64) -> Option<i64> {
        /// The Julian day number of 1970-01-01.
        const JULIAN_EPOCH: i64 = 2_440_588;
        Some(match (self, CivilDate::of(day)) {
            (Self::DayOfWeek, _) => weekday(day),
            (Self::IsoDayOfWeek, _) => weekday(day - 1) + 1,
            (Self::Julian, _) => day + JULIAN_EPOCH,
            (Self::Day, date) => date?.day.into(),
            (Self::Months(1), date) => date?.month.into(),
            (Self::Months(3), date) => date?.month.div_ceil(3).into(),
            (Self::Months(months @ (12 | 120)), date) => (date?.year / (months / 12)).into(),
            // The first century starts with year 1, and there is no century 0.
            (Self::Months(months), date) => match date?.year {
                year @ 1.. => ((year - 1) / (months / 12) + 1).into(),
                year => (year / (months / 12) - 1).into(),
            },
            (Self::Week, date) => date?.iso_week().1.into(),
            (Self::DayOfYear, date) => date?.ordinal().into(),
            (Self::IsoYear, date) => date?.iso_week().0.into(),
            (Self::YearWeek, date) => {
                let (year, week) = date?.iso_week();
                i64::from(year) * 100 + if year > 0 { week.into() } else { -i64::from(week) }
            }
            (Self::Era, date) => (date?.year > 0).into(),
            _ => return None,
        })
    }
}

/// Hours and minutes are counted alone, and a smaller unit since the start of the minute.
#[inline(always)]
pub(super) fn of_time(length: i64, time: i64) -> i64 {
    match length {
        HOUR => time / HOUR,
        MINUTE => time % HOUR / MINUTE,
        _ => time % MINUTE / length,
    }
}

/// A stretch of time that has a start, and can be counted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Period {
    /// Less than a day, in nanoseconds.
    Time(i64),
    /// From midnight.
    Day,
    /// From Monday.
    Week,
    /// From a multiple of so many months since the start of year 0.
    Months(i32),
    /// From the Monday of the week that has 4 January.
    IsoYear,
}

impl Period {
    /// The period that a unit of this name counts.
    pub fn named(name: &str) -> Result<Self> {
        Ok(match Unit::named(name)? {
            Unit::Months(count) => Self::Months(count),
            Unit::Time(length) => Self::Time(length),
            Unit::Epoch => Self::Time(SECOND),
            Unit::Week | Unit::YearWeek => Self::Week,
            Unit::IsoYear => Self::IsoYear,
            Unit::Day | Unit::DayOfWeek | Unit::IsoDayOfWeek | Unit::DayOfYear | Unit::Julian => {
                Self::Day
            }
            Unit::Era | Unit::Timezone | Unit::TimezoneHour | Unit::TimezoneMinute => {
                return Err(exec_datafusion_err!("'{name}' is no period of time"));
            }
        })
    }

    /// A number that rises by one with each period of months or each ISO year. For a shorter
    /// period it is the day itself.
    #[inline(always)]
    pub(super) fn number(self, day: i64) -> Option<i64> {
        Some(match (self, CivilDate::of(day)) {
            (Self::Time(_) | Self::Day | Self::Week, _) => day,
            (Self::IsoYear, date) => date?.iso_week().0.into(),
            (Self::Months(count @ ..12), date) => date?.month_number().div_euclid(count).into(),
            (Self::Months(count), date) => (date?.year / (count / 12)).into(),
        })
    }

    /// The day on which the period starts that has this day.
    #[inline]
    pub fn first_day(self, day: i64) -> Option<i64> {
        match self {
            Self::Time(_) | Self::Day => Some(day),
            Self::Week => Some(day - weekday(day - 1)),
            Self::Months(1) => Some(day + 1 - i64::from(CivilDate::of(day)?.day)),
            Self::Months(12) => Some(day + 1 - i64::from(CivilDate::of(day)?.ordinal())),
            Self::Months(count) => {
                month_start((month_number(day)?.div_euclid(count) * count).into())
            }
            Self::IsoYear => {
                NaiveDate::from_isoywd_opt(CivilDate::of(day)?.iso_week().0, 1, Weekday::Mon)
                    .map(days)
            }
        }
    }
}
