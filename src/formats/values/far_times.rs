//! The text of dates and times that files hold but the `chrono` crate does not: years beyond
//! 262,142, the end of a day, and the greatest number and its negative, which DuckDB writes for
//! infinity.

use std::io;

use arrow::array::{Array, AsArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int64Type, TimeUnit};
use chrono::{DateTime, Datelike};

const SECONDS_IN_DAY: i64 = 86_400;
const NANOSECONDS_IN_SECOND: i64 = 1_000_000_000;
/// The Gregorian calendar repeats after this many years, which have this many seconds.
const CYCLE_YEARS: i64 = 400;
const CYCLE_SECONDS: i64 = 146_097 * SECONDS_IN_DAY;

/// Appends the text of a row of `array`, as `usual` does wherever it can.
pub(super) fn or_far<'a>(
    array: &'a dyn Array,
    usual: impl Fn(usize, &mut String) -> io::Result<()> + 'a,
) -> impl Fn(usize, &mut String) -> io::Result<()> + 'a {
    move |row, out| {
        usual(row, out).or_else(|error| {
            let stored = cast(&array.slice(row, 1), &DataType::Int64).ok();
            let stored = stored.map(|stored| stored.as_primitive::<Int64Type>().value(0));
            out.push_str(&stored.and_then(|stored| text(stored, array.data_type())).ok_or(error)?);
            Ok(())
        })
    }
}

fn text(stored: i64, data_type: &DataType) -> Option<String> {
    let infinity = if *data_type == DataType::Date32 { i32::MAX.into() } else { i64::MAX };
    Some(match data_type {
        DataType::Time32(unit) | DataType::Time64(unit) => {
            (stored == SECONDS_IN_DAY * per_second(*unit)).then_some("24:00:00")?.to_owned()
        }
        _ if stored == infinity => "infinity".to_owned(),
        _ if stored == -infinity => "-infinity".to_owned(),
        DataType::Timestamp(unit, zone) => {
            let ticks = per_second(*unit);
            let nanoseconds = stored.rem_euclid(ticks) * (NANOSECONDS_IN_SECOND / ticks);
            // No zone has rules for such years, so the time is given in UTC.
            let rest = if zone.is_some() { "%m-%dT%H:%M:%S%.fZ" } else { "%m-%dT%H:%M:%S%.f" };
            with_far_year(stored.div_euclid(ticks), nanoseconds as u32, rest)?
        }
        _ => with_far_year(stored * SECONDS_IN_DAY, 0, "%m-%d")?,
    })
}

/// The year, and then `rest` as it is for the same moment in the cycle that began in 1970.
fn with_far_year(seconds: i64, nanoseconds: u32, rest: &str) -> Option<String> {
    let near = DateTime::from_timestamp(seconds.rem_euclid(CYCLE_SECONDS), nanoseconds)?;
    let year = i64::from(near.year()) + seconds.div_euclid(CYCLE_SECONDS) * CYCLE_YEARS;
    Some(format!("{year:+}-{}", near.format(rest)))
}

fn per_second(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => 1,
        TimeUnit::Millisecond => 1_000,
        TimeUnit::Microsecond => 1_000_000,
        TimeUnit::Nanosecond => NANOSECONDS_IN_SECOND,
    }
}
