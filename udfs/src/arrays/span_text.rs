//! Intervals and Durations as the text that DuckDB casts them to: `1 year 2 days 03:00:00.5`.

use std::fmt::Write;

use arrow::array::{Array, AsArray, StringViewArray};
use arrow::compute::cast;
use arrow::datatypes::{
    DataType, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType, IntervalUnit, TimeUnit,
};
use arrow::temporal_conversions::{MICROSECONDS, MILLISECONDS, NANOSECONDS, SECONDS_IN_DAY};
use datafusion::common::Result;

/// A Duration is written as whole days and the rest.
///
/// # Errors
/// If the values are neither intervals nor Durations.
pub fn span_texts(spans: &dyn Array) -> Result<StringViewArray> {
    let DataType::Duration(unit) = spans.data_type() else {
        let intervals = cast(spans, &DataType::Interval(IntervalUnit::MonthDayNano))?;
        let write =
            |it: IntervalMonthDayNano| text(it.months.into(), it.days.into(), it.nanoseconds);
        let intervals = intervals.as_primitive::<IntervalMonthDayNanoType>();
        return Ok(intervals.iter().map(|interval| interval.map(write)).collect());
    };
    let per_second = match unit {
        TimeUnit::Second => 1,
        TimeUnit::Millisecond => MILLISECONDS,
        TimeUnit::Microsecond => MICROSECONDS,
        TimeUnit::Nanosecond => NANOSECONDS,
    };
    let (per_day, ticks) = (per_second * SECONDS_IN_DAY, cast(spans, &DataType::Int64)?);
    let write = |ticks: i64| text(0, ticks / per_day, ticks % per_day * (NANOSECONDS / per_second));
    Ok(ticks.as_primitive::<Int64Type>().iter().map(|ticks| ticks.map(write)).collect())
}

fn text(months: i64, days: i64, nanoseconds: i64) -> String {
    let mut text = String::new();
    for (count, unit) in [(months / 12, "year"), (months % 12, "month"), (days, "day")] {
        if count != 0 {
            _ = write!(text, "{count} {unit}{} ", if count.unsigned_abs() == 1 { "" } else { "s" });
        }
    }
    if nanoseconds == 0 && text.pop().is_some() {
        return text;
    }
    let (sign, size) = (if nanoseconds < 0 { "-" } else { "" }, nanoseconds.unsigned_abs());
    let (seconds, fraction) = (size / 1_000_000_000, size % 1_000_000_000);
    let (hours, minutes, seconds) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
    _ = write!(text, "{sign}{hours:02}:{minutes:02}:{seconds:02}.{fraction:09}");
    text.truncate(text.trim_end_matches('0').trim_end_matches('.').len());
    text
}
