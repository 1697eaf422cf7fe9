//! Reading a date, a time, a timestamp or an interval from text.

use arrow::compute::kernels::cast_utils::{
    IntervalParseConfig, IntervalUnit, Parser, parse_interval_month_day_nano_config,
    string_to_datetime,
};
use arrow::datatypes::{Date32Type, IntervalMonthDayNano, Time64NanosecondType};
use chrono::{NaiveDate, NaiveDateTime, NaiveTime, Utc};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, not_impl_datafusion_err};

use super::calendar::days;
use super::ticks::{DAY, SECOND};
use super::zone::Zone;

/// The nanoseconds since 1970 that `text` spells.
///
/// With a `zone` they are an instant, and an offset or a zone in the text overrides that one.
/// Without, they are a clock's reading, and an offset is ignored, as in DuckDB and PostgreSQL.
pub(super) fn timestamp(text: &str, zone: Option<Zone>) -> Result<i128> {
    let invalid = || unreadable(text, "a timestamp", "2024-01-31 18:30:00");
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
    plain.or_else(of_timestamp).ok_or_else(|| unreadable(text, "a date", "2024-01-31"))
}

/// The nanoseconds since midnight that `text` spells. A date before them and a zone after are ignored.
pub(super) fn time(text: &str) -> Result<i64> {
    let text = text.trim();
    let within_day =
        |text: &str| i64::try_from(timestamp(text, None).ok()?.rem_euclid(DAY.into())).ok();
    let of_timestamp = || within_day(text).or_else(|| within_day(&format!("1970-01-01 {text}")));
    Time64NanosecondType::parse(text)
        .or_else(|| text.contains(':').then(of_timestamp).flatten())
        .ok_or_else(|| exec_datafusion_err!("'{text}' is not a time: write one as '18:30:00'"))
}

/// Whether an error of this file's says that the text spells no value, which `TRY_CAST` makes NULL.
pub(super) fn is_invalid(error: &DataFusionError) -> bool {
    matches!(error, DataFusionError::Execution(_))
}

fn unreadable(text: &str, what: &str, example: &str) -> DataFusionError {
    let mut words = text.split_whitespace();
    let first = words.next();
    let is_date = |word: &str| NaiveDate::parse_from_str(word, "%Y-%m-%d").is_ok();
    let is_era = |word: &str| word.trim_matches(['(', ')']).eq_ignore_ascii_case("BC");
    match words.any(is_era) && first.is_some_and(is_date) {
        true => not_impl_datafusion_err!(
            "'{text}' is a year BC, which is not supported: a DATE writes 44 BC as '-0043-03-15'"
        ),
        false => exec_datafusion_err!("'{text}' is not {what}: write one as '{example}'"),
    }
}

/// Arrow's cast would take a bare number for months, and knows no `01:30`, `quarter` or `ago`.
pub(crate) fn interval(text: &str) -> Result<IntervalMonthDayNano> {
    let config = || IntervalParseConfig::new(IntervalUnit::Second);
    let parse = |text: &str| parse_interval_month_day_nano_config(text, config()).ok();
    let respelled = || {
        let words = text.trim_start().trim_start_matches('@').split_whitespace();
        let mut words: Vec<_> = words.map(in_units).collect::<Option<_>>()?;
        for at in 1..words.len() {
            if ["quarter", "quarters"].contains(&&*words[at].to_ascii_lowercase()) {
                words[at - 1] = (words[at - 1].parse::<f64>().ok()? * 3.0).to_string();
                words[at] = "months".to_owned();
            }
        }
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
    } else if text.eq_ignore_ascii_case("epoch") {
        return Some(NaiveDateTime::default());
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
