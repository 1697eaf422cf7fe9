//! Dates, times and durations, as the text or the numbers that each library expects from serde.

use arrow::array::timezone::Tz;
use arrow::datatypes::{DataType, TimeUnit};
use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, Offset, TimeZone, Timelike};
use serde::de::Visitor;
use serde::de::value::SeqDeserializer;

use super::known::{Kind, Known, Library};
use super::misfit::{Misfit, Result};
use super::time_in::{DAY, SECOND, nanoseconds_in};

/// One value. Each number is of nanoseconds, and a point in time counts them from 1970.
#[derive(Clone, Copy)]
pub(super) enum Temporal<'a> {
    Date(i128),
    Time(i128),
    Timestamp(i128, Option<&'a str>),
    Duration(i128, TimeUnit),
    Interval { months: i32, days: i32, nanoseconds: i128 },
}

impl<'a> Temporal<'a> {
    /// The value that Arrow stores as `ticks`.
    pub fn new(data_type: &'a DataType, ticks: i64) -> Self {
        let of = |unit: &TimeUnit| i128::from(ticks) * nanoseconds_in(*unit);
        match data_type {
            DataType::Time32(unit) | DataType::Time64(unit) => Self::Time(of(unit)),
            DataType::Timestamp(unit, zone) => Self::Timestamp(of(unit), zone.as_deref()),
            DataType::Duration(unit) => Self::Duration(of(unit), *unit),
            DataType::Date64 => Self::Date(of(&TimeUnit::Millisecond).div_euclid(DAY) * DAY),
            _ => Self::Date(i128::from(ticks) * DAY),
        }
    }

    /// Any value of this kind.
    pub fn sample(kind: Kind) -> Option<Self> {
        match kind {
            Kind::Decimal => None,
            Kind::Time => Some(Self::Time(0)),
            Kind::Duration | Kind::Span => Some(Self::Duration(0, TimeUnit::Second)),
            _ => Some(Self::Date(0)),
        }
    }

    /// Gives the value to `visitor` in the form of the `known` type, or else as text.
    pub fn visit<'de, V: Visitor<'de>>(
        self,
        visitor: V,
        known: Option<Known>,
        wants_text: bool,
    ) -> Result<V::Value> {
        let form = match known {
            Some(known) => self.for_type(known, wants_text)?,
            None => Form::Text(self.text()?),
        };
        match form {
            Form::Text(text) => visitor.visit_string(text),
            Form::Numbers(numbers) => visitor.visit_seq(SeqDeserializer::new(numbers.into_iter())),
        }
    }

    fn text(self) -> Result<String> {
        Ok(match self {
            Self::Date(at) => date_text(civil(at)?.date()),
            Self::Time(at) => civil(at)?.time().to_string(),
            Self::Timestamp(at, None) => date_time_text(civil(at)?),
            Self::Timestamp(at, zone) => instant_text(at, zone)?,
            Self::Duration(length, unit) => {
                let (size, sign) = (length.abs(), if length < 0 { "-" } else { "" });
                let places = (SECOND / nanoseconds_in(unit)).ilog10() as usize;
                let fraction = format!(".{:09}", size % SECOND);
                format!("{sign}PT{}{}s", size / SECOND, fraction[..=places].trim_end_matches('.'))
            }
            Self::Interval { months, days, nanoseconds } => {
                iso_duration(months, days, nanoseconds)?
            }
        })
    }

    fn for_type(self, Known { kind, library }: Known, wants_text: bool) -> Result<Form> {
        let as_numbers = library == Library::Time && !wants_text;
        let (at, zone) = match (self, kind) {
            (Self::Duration(length, _), Kind::Duration | Kind::Span) => {
                return duration(length, library);
            }
            (Self::Interval { .. }, Kind::Span) => return self.text().map(Form::Text),
            (Self::Interval { months: 0, days, nanoseconds }, Kind::Duration) => {
                return duration(i128::from(days) * DAY + nanoseconds, library);
            }
            (Self::Interval { .. }, Kind::Duration) => {
                return Err(Misfit::new("an interval with months has no fixed length"));
            }
            (Self::Time(at), Kind::Time) => (at, None),
            (Self::Date(at), Kind::Date | Kind::DateTime | Kind::Instant | Kind::Zoned) => {
                (at, None)
            }
            (Self::Timestamp(at, zone), Kind::Instant | Kind::Zoned) => (at, zone),
            (Self::Timestamp(at, zone), Kind::Date | Kind::DateTime) => {
                let is_utc = offset(at, zone)? == 0;
                if !is_utc || (kind == Kind::Date && at % DAY != 0) {
                    let lost = if is_utc { "time of day" } else { "offset" };
                    let text = self.text()?;
                    return Err(Misfit::new(format!(
                        "{text} would lose its {lost}: cast it in SQL"
                    )));
                }
                (at, None)
            }
            _ => return Err(Misfit::new("the Rust type is for another kind of value")),
        };
        let utc = civil(at)?;
        let date = [utc.year().into(), utc.ordinal().into()];
        let time = [utc.hour(), utc.minute(), utc.second(), utc.nanosecond()].map(i64::from);
        Ok(match kind {
            _ if library == Library::Std && at < 0 => {
                return Err(Misfit::new("serde has no SystemTime before 1970"));
            }
            _ if library == Library::Std => return duration(at, library),
            Kind::Date if as_numbers => Form::Numbers(date.into()),
            Kind::Time if as_numbers => Form::Numbers(time.into()),
            // The last three are the offset, which a type without one leaves unread.
            _ if as_numbers => Form::Numbers([&date[..], &time, &[0; 3]].concat()),
            Kind::Date => Form::Text(date_text(utc.date())),
            Kind::Time => Form::Text(utc.time().to_string()),
            Kind::DateTime => Form::Text(date_time_text(utc)),
            Kind::Zoned => {
                Form::Text(format!("{}Z[{}]", date_time_text(utc), zone.unwrap_or("UTC")))
            }
            _ => Form::Text(instant_text(at, zone)?),
        })
    }
}

enum Form {
    Text(String),
    Numbers(Vec<i64>),
}

fn out_of_range<E>(_: E) -> Misfit {
    Misfit::new("the value is out of range")
}

fn duration(length: i128, library: Library) -> Result<Form> {
    let (seconds, fraction) = match library {
        Library::Jiff => return iso_duration(0, 0, length).map(Form::Text),
        Library::Time => (length / SECOND, length % SECOND),
        Library::Std if length < 0 => return Err(Misfit::new("the duration is negative")),
        _ => (length.div_euclid(SECOND), length.rem_euclid(SECOND)),
    };
    Ok(Form::Numbers(vec![seconds.try_into().map_err(out_of_range)?, fraction as i64]))
}

fn iso_duration(months: i32, days: i32, nanoseconds: i128) -> Result<String> {
    let parts = [months.into(), days.into(), nanoseconds];
    let is_negative = parts.iter().any(|part| *part < 0);
    if is_negative && parts.iter().any(|part| *part > 0) {
        return Err(Misfit::new("the parts of the interval differ in sign"));
    }
    let [months, days, nanoseconds] = parts.map(i128::abs);
    let whole = |count, unit| if count == 0 { String::new() } else { format!("{count}{unit}") };
    let seconds = nanoseconds / SECOND;
    Ok(format!(
        "{}P{}{}T{}{}{}.{:09}S",
        if is_negative { "-" } else { "" },
        whole(months, 'M'),
        whole(days, 'D'),
        whole(seconds / 3600, 'H'),
        whole(seconds / 60 % 60, 'M'),
        seconds % 60,
        nanoseconds % SECOND
    ))
}

fn civil(at: i128) -> Result<NaiveDateTime> {
    let seconds = at.div_euclid(SECOND).try_into().map_err(out_of_range)?;
    let instant = DateTime::from_timestamp(seconds, at.rem_euclid(SECOND) as u32);
    instant.map(|instant| instant.naive_utc()).ok_or_else(|| out_of_range(()))
}

/// The zone's offset in minutes, since RFC 3339 has no seconds there. Without a zone it is UTC.
fn offset(at: i128, zone: Option<&str>) -> Result<i32> {
    let Some(zone) = zone else { return Ok(0) };
    Ok(zone.parse::<Tz>()?.offset_from_utc_datetime(&civil(at)?).fix().local_minus_utc() / 60)
}

/// A year before 0 has six digits, which is the one form that both chrono and jiff read.
fn date_text(date: NaiveDate) -> String {
    match date.year() {
        year @ ..0 => format!("-{:06}-{:02}-{:02}", -year, date.month(), date.day()),
        _ => date.to_string(),
    }
}

fn date_time_text(at: NaiveDateTime) -> String {
    format!("{}T{}", date_text(at.date()), at.time())
}

fn instant_text(at: i128, zone: Option<&str>) -> Result<String> {
    let minutes = offset(at, zone)?;
    let local = date_time_text(civil(at + i128::from(minutes) * 60 * SECOND)?);
    let (sign, size) = (if minutes < 0 { '-' } else { '+' }, minutes.abs());
    Ok(match minutes {
        0 => format!("{local}Z"),
        _ => format!("{local}{sign}{:02}:{:02}", size / 60, size % 60),
    })
}
