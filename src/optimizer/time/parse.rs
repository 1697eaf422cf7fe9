//! Reading a date, a timestamp or an interval from text.

use arrow::compute::kernels::cast_utils::{
    IntervalParseConfig, IntervalUnit, Parser, parse_interval_month_day_nano_config,
    string_to_datetime,
};
use arrow::datatypes::{Date32Type, IntervalMonthDayNano};
use chrono::{NaiveDate, NaiveDateTime, NaiveTime, Utc};
use datafusion::common::{Result, exec_datafusion_err};

use super::calendar::days;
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

/// The days since 1970 that `text` spells. Arrow would take a time with an offset to UTC first.
pub(super) fn date(text: &str) -> Result<i32> {
    let text = text.trim();
    let plain = (!text.contains([' ', 'T', 't'])).then(|| Date32Type::parse(text)).flatten();
    let of_timestamp = || {
        let (clock, suffix) = split_zone(text);
        let is_valid = suffix.is_empty() || Zone::named(suffix).is_ok();
        days(reading(clock).filter(|_| is_valid)?.date()).try_into().ok()
    };
    plain
        .or_else(of_timestamp)
        .ok_or_else(|| exec_datafusion_err!("'{text}' is not a date: write one as '2024-01-31'"))
}

/// Arrow's cast would take a bare number for months, and knows neither `01:30` nor `ago`.
pub(crate) fn interval(text: &str) -> Result<IntervalMonthDayNano> {
    let config = || IntervalParseConfig::new(IntervalUnit::Second);
    let parse = |text: &str| parse_interval_month_day_nano_config(text, config()).ok();
    let respelled = || {
        let mut words: Vec<_> = text.split_whitespace().map(in_units).collect::<Option<_>>()?;
        let is_past = words.pop_if(|last| last.eq_ignore_ascii_case("ago")).is_some();
        let interval = parse(&words.join(" "))?;
        if is_past { interval.checked_neg() } else { Some(interval) }
    };
    parse(text).or_else(respelled).ok_or_else(|| {
        exec_datafusion_err!(
            "'{text}' is not an interval, or is too long: write one as '1 day 2 hours'"
        )
    })
}

/// `-1:30` as `-1 hours -30 minutes`, and any other word as it is.
fn in_units(word: &str) -> Option<String> {
    if !word.contains(':') {
        return Some(word.to_owned());
    }
    let (sign, clock) = word.strip_prefix('-').map_or(("", word), |clock| ("-", clock));
    let parts = clock.splitn(3, ':').zip(["hours", "minutes", "seconds"]).map(|(count, unit)| {
        let most = if unit == "hours" { f64::MAX } else { 60.0 };
        (0.0..most).contains(&count.parse::<f64>().ok()?).then(|| format!("{sign}{count} {unit}"))
    });
    Some(parts.collect::<Option<Vec<_>>>()?.join(" "))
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
    let date = date.replace('/', "-");
    let has_whole_year = date.find('-') == Some("YYYY".len());
    let date = NaiveDate::parse_from_str(&date, "%Y-%m-%d").ok().filter(|_| has_whole_year)?;
    let formats = ["%H:%M:%S%.f", "%H:%M"];
    let time = formats.iter().find_map(|format| NaiveTime::parse_from_str(time, format).ok())?;
    Some(date.and_time(time))
}
