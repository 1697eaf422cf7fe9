//! Timestamps with a time zone as RFC 3339 text.
//!
//! Until the 1970s some zones were a whole number of seconds, not minutes, from UTC. RFC 3339 has
//! no such offsets, and Arrow's formatter rounds the offset but not the time, which moves the
//! instant. Here the time is given in the rounded offset, as the RFC advises.

use std::io;

use arrow::array::Array;
use arrow::array::timezone::Tz;
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::TimeUnit;
use chrono::{DateTime, FixedOffset, Offset, SecondsFormat, TimeZone};

use crate::formats::encoder::refusal;

/// Appends the text of a row of `array`.
pub(super) fn formatter(
    array: &dyn Array,
    unit: TimeUnit,
    zone: &str,
) -> io::Result<impl Fn(usize, &mut String) -> io::Result<()> + use<>> {
    let zone: Tz = zone.parse().map_err(|_| refusal(format!("there is no time zone '{zone}'")))?;
    let data = array.to_data();
    let values = ScalarBuffer::<i64>::new(data.buffers()[0].clone(), data.offset(), data.len());
    Ok(move |row: usize, out: &mut String| {
        let value = values[row];
        let Some(local) = local_time(value, unit, zone) else {
            return Err(refusal(format!("the timestamp {value} ({unit}) is out of range")));
        };
        out.push_str(&local.to_rfc3339_opts(SecondsFormat::AutoSi, true));
        Ok(())
    })
}

fn local_time(value: i64, unit: TimeUnit, zone: Tz) -> Option<DateTime<FixedOffset>> {
    let instant = match unit {
        TimeUnit::Second => DateTime::from_timestamp(value, 0)?,
        TimeUnit::Millisecond => DateTime::from_timestamp_millis(value)?,
        TimeUnit::Microsecond => DateTime::from_timestamp_micros(value)?,
        TimeUnit::Nanosecond => DateTime::from_timestamp_nanos(value),
    };
    let seconds = zone.offset_from_utc_datetime(&instant.naive_utc()).fix().local_minus_utc();
    let offset = FixedOffset::east_opt((seconds + 30).div_euclid(60) * 60)?;
    instant.naive_utc().checked_add_offset(offset)?;
    Some(instant.with_timezone(&offset))
}
