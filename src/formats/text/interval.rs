//! Intervals as Arrow, DuckDB, PostgreSQL, Python and ISO 8601 write them.

use arrow::compute::kernels::cast_utils::{
    IntervalParseConfig, IntervalUnit, parse_interval_month_day_nano_config,
};
use arrow::datatypes::{IntervalMonthDayNano, TimeUnit};
use arrow::temporal_conversions::NANOSECONDS_IN_DAY;

use super::value_type::fraction_digits;

/// Arrow knows amounts with units, such as `2 days 3 hours`. The other forms are put into that.
pub(super) fn parse(text: &str) -> Option<IntervalMonthDayNano> {
    let words = match text.strip_prefix('P') {
        Some(period) => iso_words(period)?,
        None => {
            let words = text.split_whitespace().map(|word| word.trim_end_matches(','));
            words.map(clock_words).collect::<Option<Vec<_>>>()?.join(" ")
        }
    };
    let config = IntervalParseConfig::new(IntervalUnit::Second);
    parse_interval_month_day_nano_config(&words, config).ok().filter(|_| !words.is_empty())
}

/// An interval as a count of `unit`, if it has no months and is a whole number of them.
pub(super) fn parse_duration(text: &str, unit: TimeUnit) -> Option<i64> {
    // pyarrow writes the count itself.
    if let Ok(count) = text.parse() {
        return Some(count);
    }
    let interval = parse(text).filter(|it| it.months == 0)?;
    let nanoseconds = i128::from(interval.days) * i128::from(NANOSECONDS_IN_DAY)
        + i128::from(interval.nanoseconds);
    let per_unit = 10_i128.pow(9 - fraction_digits(unit));
    i64::try_from(nanoseconds / per_unit).ok().filter(|_| nanoseconds % per_unit == 0)
}

/// `-02:30:00` as amounts with units. Any other word stays as it is.
fn clock_words(word: &str) -> Option<String> {
    let Some((hours, rest)) = word.split_once(':') else { return Some(word.to_owned()) };
    let (minutes, seconds) = rest.split_once(':').unwrap_or((rest, "00"));
    let sign = if hours.starts_with('-') { "-" } else { "" };
    let hours = hours.trim_start_matches('+');
    let is_below_sixty = |it: &str| it.parse().is_ok_and(|it: f64| (0.0..60.0).contains(&it));
    (is_below_sixty(minutes) && is_below_sixty(seconds))
        .then(|| format!("{hours} hours {sign}{minutes} minutes {sign}{seconds} seconds"))
}

/// What follows the `P` of `P1Y2M3DT4H5M6.5S`, as amounts with units.
fn iso_words(period: &str) -> Option<String> {
    let (mut words, mut is_time) = (String::new(), false);
    for character in period.chars() {
        match (character, is_time) {
            ('T', false) => is_time = true,
            ('Y', false) => words += " years ",
            ('M', false) => words += " months ",
            ('W', false) => words += " weeks ",
            ('D', false) => words += " days ",
            ('H', true) => words += " hours ",
            ('M', true) => words += " minutes ",
            ('S', true) => words += " seconds ",
            ('0'..='9' | '.' | '-', _) => words.push(character),
            _ => return None,
        }
    }
    Some(words.trim_end().to_owned())
}
