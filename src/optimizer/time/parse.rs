//! Reading a timestamp from text.

use arrow::compute::kernels::cast_utils::string_to_datetime;
use chrono::{NaiveDate, NaiveDateTime, NaiveTime, Utc};
use datafusion::common::{Result, exec_datafusion_err};

use super::ticks::SECOND;
use super::zone::Zone;

/// The nanoseconds since 1970 that `text` spells.
///
/// With a `zone` they are an instant, and an offset or a zone in the text overrides that one.
/// Without, they are a clock's reading, and an offset is ignored, as in DuckDB and PostgreSQL.
pub(super) fn timestamp(text: &str, zone: Option<Zone>) -> Result<i128> {
    let invalid =
        || exec_datafusion_err!("'{text}' is not a timestamp: write one as '2024-01-31 18:30:00'");
    let (clock, suffix) = split_zone(text.trim());
    let reading = reading(clock).ok_or_else(invalid)?.and_utc();
    let written = match suffix {
        "" => None,
        "Z" => Some(Zone::named("UTC")?),
        name => Some(Zone::named(name).map_err(|_| invalid())?),
    };
    let seconds = match zone {
        Some(zone) => written.unwrap_or(zone).instant(reading.timestamp(), SECOND),
        None => Some(reading.timestamp()),
    };
    let fraction = i128::from(reading.timestamp_subsec_nanos());
    Ok(i128::from(seconds.ok_or_else(invalid)?) * i128::from(SECOND) + fraction)
}

/// The date and time, and whatever follows them.
fn split_zone(text: &str) -> (&str, &str) {
    let Some(time) = text.find([' ', 'T', 't']).map(|separator| separator + 1) else {
        return (text, "");
    };
    let is_of_time = |c: char| c.is_ascii_digit() || c == ':' || c == '.';
    let suffix = text[time..].trim_start_matches(is_of_time);
    (text[..text.len() - suffix.len()].trim_end(), suffix.trim_start())
}

fn reading(text: &str) -> Option<NaiveDateTime> {
    if let Ok(time) = string_to_datetime(&Utc, text) {
        return Some(time.naive_utc());
    }
    // Arrow wants seconds, and two digits in each field.
    let (date, time) = text.split_once([' ', 'T', 't']).unwrap_or((text, "00:00"));
    let has_whole_year = date.find('-') == Some("YYYY".len());
    let date = NaiveDate::parse_from_str(date, "%Y-%m-%d").ok().filter(|_| has_whole_year)?;
    let formats = ["%H:%M:%S%.f", "%H:%M"];
    let time = formats.iter().find_map(|format| NaiveTime::parse_from_str(time, format).ok())?;
    Some(date.and_time(time))
}
