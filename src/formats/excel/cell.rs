//! The value of one cell.

use std::borrow::Cow;
use std::fmt::Write;

use calamine::DataRef;
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, Timelike};

pub(super) const DAY_MILLIS: i64 = 86_400_000;

/// Spreadsheets keep times to the millisecond, so that is the unit here.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Cell<'a> {
    Number(f64),
    Boolean(bool),
    /// Text, or an error such as `#DIV/0!`.
    Text(&'a str),
    /// Since 1970.
    Timestamp(i64),
    Time(i64),
    Duration(i64),
}

impl<'a> Cell<'a> {
    /// `None` for an empty cell. `scratch` holds any text that the value does not.
    pub fn of(value: &'a DataRef<'_>, scratch: &'a mut String) -> Option<Self> {
        Some(match value {
            DataRef::Empty => return None,
            DataRef::Int(number) => Self::Number(*number as f64),
            DataRef::Float(number) => Self::Number(*number),
            DataRef::Bool(flag) => Self::Boolean(*flag),
            DataRef::String(text) => Self::Text(text),
            DataRef::SharedString(text) => Self::Text(text),
            DataRef::DateTime(serial) => Self::of_serial(serial),
            DataRef::DateTimeIso(text) => iso_time(text).unwrap_or(Self::Text(text)),
            DataRef::DurationIso(text) => iso_duration(text).unwrap_or(Self::Text(text)),
            DataRef::Error(error) => {
                scratch.clear();
                write!(scratch, "{error}").ok()?;
                Self::Text(scratch)
            }
        })
        .filter(|cell| *cell != Self::Text(""))
    }

    /// A number of days that is formatted as a date or a time. One that no spreadsheet could show
    /// as such stays a number.
    fn of_serial(serial: &calamine::ExcelDateTime) -> Self {
        /// The day after 9999-12-31.
        const END: f64 = 2_958_466.0;
        let days = serial.as_f64();
        let millis = (days * DAY_MILLIS as f64).round() as i64;
        if serial.is_duration() && days.abs() < MAX_DURATION_DAYS {
            Self::Duration(millis)
        } else if serial.is_duration() || !(0.0..END).contains(&days) {
            Self::Number(days)
        } else if millis < DAY_MILLIS {
            Self::Time(millis)
        } else {
            let instant = serial.as_datetime().map(|it| it.and_utc().timestamp_millis());
            instant.map_or(Self::Number(days), Self::Timestamp)
        }
    }

    /// The value as it would stand in a CSV file.
    pub fn text(self) -> Cow<'a, str> {
        match self {
            Self::Text(text) => text.into(),
            Self::Number(number) if number != 0.0 && !(1e-7..1e21).contains(&number.abs()) => {
                format!("{number:e}").into()
            }
            Self::Number(number) => number.to_string().into(),
            Self::Boolean(flag) => flag.to_string().into(),
            Self::Timestamp(millis) => {
                let time = DateTime::from_timestamp_millis(millis).unwrap_or_default().naive_utc();
                if millis % DAY_MILLIS == 0 { time.date().to_string() } else { time.to_string() }
                    .into()
            }
            Self::Time(millis) | Self::Duration(millis) => {
                let (sign, millis) = (if millis < 0 { "-" } else { "" }, millis.unsigned_abs());
                let seconds = millis / 1000;
                let (hours, minutes) = (seconds / 3600, seconds / 60 % 60);
                let whole = format!("{sign}{hours:02}:{minutes:02}:{:02}", seconds % 60);
                if millis % 1000 == 0 { whole } else { format!("{whole}.{:03}", millis % 1000) }
                    .into()
            }
        }
    }
}

/// An interval counts nanoseconds in 64 bits, which is enough for a little more than this.
const MAX_DURATION_DAYS: f64 = 100_000.0;

fn iso_time(text: &str) -> Option<Cell<'static>> {
    let text = text.trim_end_matches('Z');
    let day = || Some(text.parse::<NaiveDate>().ok()?.and_time(NaiveTime::MIN));
    if let Some(time) = text.parse::<NaiveDateTime>().ok().or_else(day) {
        return Some(Cell::Timestamp(time.and_utc().timestamp_millis()));
    }
    let time = text.parse::<NaiveTime>().ok()?;
    let millis = time.num_seconds_from_midnight() * 1000 + time.nanosecond() / 1_000_000;
    Some(Cell::Time(millis.into()))
}

/// OpenDocument writes both times and durations as in `PT13H30M00S`.
fn iso_duration(text: &str) -> Option<Cell<'static>> {
    let (sign, unsigned) = text.strip_prefix('-').map_or((1.0, text), |rest| (-1.0, rest));
    let (days, time) = unsigned.strip_prefix('P')?.split_once('T')?;
    let mut seconds = if days.is_empty() {
        0.0
    } else {
        86_400.0 * days.strip_suffix('D')?.parse::<f64>().ok()?
    };
    for part in time.split_inclusive(['H', 'M', 'S']) {
        let units = [('H', 3600.0), ('M', 60.0), ('S', 1.0)];
        let (count, unit) =
            units.iter().find_map(|&(mark, unit)| Some((part.strip_suffix(mark)?, unit)))?;
        seconds += count.parse::<f64>().ok()? * unit;
    }
    let millis = (sign * seconds * 1000.0).round() as i64;
    (seconds.abs() < MAX_DURATION_DAYS * 86_400.0).then_some(if (0..DAY_MILLIS).contains(&millis) {
        Cell::Time(millis)
    } else {
        Cell::Duration(millis)
    })
}

/// A cell's name, such as `B4`, from its row and column, which count from 0.
pub(super) fn reference(row: u32, column: u32) -> String {
    let places = std::iter::successors(Some(column), |rest| (rest / 26).checked_sub(1));
    let mut letters: Vec<_> = places.map(|rest| char::from(b'A' + (rest % 26) as u8)).collect();
    letters.reverse();
    format!("{}{}", String::from_iter(letters), u64::from(row) + 1)
}
