//! Dates and times as people write them.

use std::ops::Range;

use chrono::format::{Parsed, StrftimeItems};
use chrono::{NaiveDate, NaiveTime, Timelike};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
/// Where a number of four digits may or may not be a year, it is taken for one in this range.
pub const YEARS: Range<i64> = 1800..2200;
const SECOND: i64 = 1_000_000_000;
const DAY: i64 = 86_400 * SECOND;

/// The strftime patterns that the user has given.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Formats {
    /// A time may follow a date of this pattern.
    pub date: Option<String>,
    pub timestamp: Option<String>,
}

impl Formats {
    pub fn is_given(&self) -> bool {
        self.date.is_some() || self.timestamp.is_some()
    }
}

/// How `03/04/2024` is meant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DateTime {
    /// Since 1970.
    pub days: i32,
    /// Nanoseconds from that day's start, in UTC if it has a zone.
    pub time: Option<i64>,
    pub has_zone: bool,
    /// Whether the other [`DateOrder`] would not give the same day.
    pub needs_order: bool,
}

impl DateTime {
    /// Without an `order`, only a date that needs none is read. The `formats` are tried first.
    pub fn parse(text: &[u8], order: Option<DateOrder>, formats: &Formats) -> Option<Self> {
        if !formats.is_given() {
            return Self::iso(text).or_else(|| Cursor(text).date_time(order, 4));
        }
        let with = |format: &Option<String>| Self::formatted(text, format.as_deref()?);
        let timestamp = with(&formats.timestamp);
        (timestamp.filter(|it| it.time.is_some()))
            .or_else(|| with(&formats.date))
            .or(timestamp.map(|it| Self { time: Some(0), ..it }))
            .or_else(|| Cursor(text).date_time(order.filter(|_| formats.date.is_none()), 4))
    }

    /// A fast path for `2024-04-25` and `2024-04-25 09:30:00`.
    #[inline(always)]
    pub fn iso(text: &[u8]) -> Option<Self> {
        /// The days of a year that is no leap year before each month, and before its end.
        const BEFORE: [u16; 13] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];
        /// 1970-01-01, counted from 1 January of the year -399.
        const EPOCH: i32 = 865_259;
        let (start, &[tens, ones, ref rest @ ..]) = text.split_first_chunk()? else { return None };
        let time = match *rest {
            [] => None,
            [b' ' | b'T', ref time @ ..] => {
                let [hour, _, _, minute, _, _, second, _] =
                    pairs(time.try_into().ok()?, b"00:00:00")?;
                let seconds = (i64::from(hour) * 60 + i64::from(minute)) * 60 + i64::from(second);
                Some((hour < 24 && minute < 60 && second < 60).then_some(seconds * SECOND)?)
            }
            _ => return None,
        };
        let [century, _, year, _, _, month, _, _] = pairs(start, b"0000-00-")?.map(u32::from);
        let [tens, ones] = [tens, ones].map(|digit| u32::from(digit.wrapping_sub(b'0')));
        let leap_days = u32::from((if year == 0 { century } else { year }).is_multiple_of(4));
        let before = |month: u32| {
            let days = u32::from(*BEFORE.get(month.wrapping_sub(1) as usize)?);
            Some(days + if month > 2 { leap_days } else { 0 })
        };
        let (first, next) = (before(month)?, before(month + 1)?);
        let day =
            Some(tens * 10 + ones).filter(|day| ones < 10 && (1..=next - first).contains(day))?;
        let years = century * 100 + year + 399;
        let days = years * 365 + years / 4 - years / 100 + years / 400 + first + day - 1;
        Some(Self { days: days as i32 - EPOCH, time, has_zone: false, needs_order: false })
    }

    fn formatted(text: &[u8], format: &str) -> Option<Self> {
        let mut parsed = Parsed::new();
        let text = str::from_utf8(text).ok()?;
        let mut rest = Cursor(parse_pattern(&mut parsed, text, format)?.as_bytes());
        // `%Y` takes `24` for the year 24, which nobody means.
        if parsed.year().is_some_and(|year| year < 100) && !text.contains("00") {
            return None;
        }
        if parsed.month().is_some() && parsed.day().is_none() {
            parsed.set_day(1).ok()?;
        }
        let date = parsed.to_naive_date().ok()?;
        if parsed.hour_mod_12().is_none() {
            return rest.finish(date, false);
        }
        if parsed.minute().is_none() {
            parsed.set_minute(0).ok()?;
        }
        let offset = i64::from(parsed.offset().unwrap_or(0)) * SECOND;
        let time = Some(nanoseconds(parsed.to_naive_time().ok()?) - offset);
        let (days, has_zone) = (date.to_epoch_days(), parsed.offset().is_some());
        rest.0.is_empty().then_some(Self { days, time, has_zone, needs_order: false })
    }

    /// Whether it has digits beyond the microsecond.
    #[inline]
    pub fn has_nanos(&self) -> bool {
        self.time.is_some_and(|time| time % 1000 != 0)
    }

    pub fn microseconds(&self) -> Option<i64> {
        let days = i64::from(self.days).checked_mul(DAY / 1000).filter(|_| !self.has_nanos())?;
        days.checked_add(self.time.unwrap_or(0) / 1000)
    }

    #[inline]
    pub fn nanoseconds(&self) -> Option<i64> {
        i64::from(self.days).checked_mul(DAY)?.checked_add(self.time.unwrap_or(0))
    }
}

/// For each byte, the number that it makes with the next. `text` must have a digit wherever `shape`
/// has a zero, and be like it elsewhere.
#[inline(always)]
fn pairs(text: &[u8; 8], shape: &[u8; 8]) -> Option<[u8; 8]> {
    let values = u64::from_le_bytes(*text) ^ u64::from_le_bytes(*shape);
    // Adding this sets the high bit of each byte that is too great.
    let room = u64::from_le_bytes(shape.map(|byte| if byte == b'0' { 0x7f - 9 } else { 0x7f }));
    let fits = (values.wrapping_add(room) | values) & u64::from_ne_bytes([0x80; 8]) == 0;
    fits.then(|| (values * 10 + (values >> 8)).to_le_bytes())
}

/// Reads the start of `text` by a strftime pattern, and returns the rest.
///
/// Three fields are read here, as Python and DuckDB mean them. chrono takes `%f` for a count of
/// nanoseconds, wants minutes in `%z`, and passes over any zone's name for `%Z`.
fn parse_pattern<'a>(parsed: &mut Parsed, mut text: &'a str, mut format: &str) -> Option<&'a str> {
    loop {
        let is_own = |&(at, _): &(usize, _)| format[at + 1..].starts_with(['f', 'z', 'Z']);
        let own = format.match_indices('%').find(is_own).map(|(at, _)| at);
        let items = StrftimeItems::new(&format[..own.unwrap_or(format.len())]);
        text = chrono::format::parse_and_remainder(parsed, text, items).ok()?;
        let Some(at) = own else { return Some(text) };
        let mut cursor = Cursor(text.as_bytes());
        match format[at..].starts_with("%f") {
            true => parsed.set_nanosecond(cursor.fraction()?.into()).ok()?,
            false => parsed.set_offset(cursor.zone()? / SECOND).ok()?,
        }
        (text, format) = (text.get(text.len() - cursor.0.len()..)?, &format[at + 2..]);
    }
}

/// Whether `text` is a date in some reading, even one with a year of two digits.
pub fn resembles_date(text: &[u8]) -> bool {
    let reads =
        |order| [4, 2].iter().any(|&year| Cursor(text).date_time(Some(order), year).is_some());
    reads(DateOrder::DayFirst) || reads(DateOrder::MonthFirst)
}

/// A time of day, in nanoseconds.
pub fn time_of_day(text: &[u8]) -> Option<i64> {
    let mut cursor = Cursor(text);
    cursor.time().filter(|_| cursor.0.is_empty())
}

fn nanoseconds(time: NaiveTime) -> i64 {
    i64::from(time.num_seconds_from_midnight()) * SECOND + i64::from(time.nanosecond())
}

/// The text that is still to be read.
struct Cursor<'a>(&'a [u8]);

/// One of the three parts of a date.
#[derive(Clone, Copy)]
enum Item {
    /// With the number of its digits.
    Number(u32, usize),
    Month(u32),
}

impl Cursor<'_> {
    fn eat(&mut self, any_of: &[u8]) -> Option<u8> {
        let (&first, rest) = self.0.split_first().filter(|(first, _)| any_of.contains(first))?;
        self.0 = rest;
        Some(first)
    }

    fn eat_word(&mut self, word: &str) -> bool {
        let head = self.0.split_at_checked(word.len());
        let found = head.filter(|(head, _)| head.eq_ignore_ascii_case(word.as_bytes()));
        found.inspect(|(_, rest)| self.0 = rest).is_some()
    }

    /// A number of at most `most` digits, and how many it has.
    fn digits(&mut self, most: usize) -> Option<(u32, usize)> {
        let count = self.0.iter().take(most).take_while(|byte| byte.is_ascii_digit()).count();
        let (digits, rest) = self.0.split_at(count);
        self.0 = rest;
        let value = digits.iter().fold(0, |value, digit| value * 10 + u32::from(digit - b'0'));
        (count > 0).then_some((value, count))
    }

    fn two_digits(&mut self) -> Option<u32> {
        self.digits(2).filter(|&(_, count)| count == 2).map(|(value, _)| value)
    }

    /// The digits after a second's decimal mark, in nanoseconds.
    fn fraction(&mut self) -> Option<u32> {
        self.digits(9).map(|(value, count)| value * 10_u32.pow(9 - count as u32))
    }

    fn item(&mut self) -> Option<Item> {
        if let Some((value, count)) = self.digits(4) {
            return Some(Item::Number(value, count));
        }
        let month = MONTHS.iter().position(|name| {
            self.eat_word(name)
                || (*name == "september" && self.eat_word("sept"))
                || self.eat_word(&name[..3])
        })?;
        Some(Item::Month(month as u32 + 1))
    }

    fn separator(&mut self) -> Option<u8> {
        let mark = self.eat(b"-/., ")?;
        Some(if matches!(mark, b'.' | b',') { self.eat(b" ").unwrap_or(mark) } else { mark })
    }

    fn date_time(&mut self, order: Option<DateOrder>, year_digits: usize) -> Option<DateTime> {
        use Item::{Month, Number};
        let (first, mark) = (self.item()?, self.separator()?);
        let (second, second_mark, third) = (self.item()?, self.separator()?, self.item()?);
        let is_punctuated = mark == second_mark && matches!(mark, b'-' | b'/' | b'.');
        let (year, month, day, needs_order) = match (first, second, third) {
            (Number(year, 4), Month(month), Number(day, 1..=2)) => (year, month, day, false),
            (Number(year, 4), Number(month, a @ 1..=2), Number(day, b @ 1..=2))
                if is_punctuated =>
            {
                // `2024.1.15` is as likely a version, and `1234-5-6` a part number.
                let is_date = a + b == 4 || (mark != b'.' && YEARS.contains(&i64::from(year)));
                is_date.then_some((year, month, day, false))?
            }
            (_, _, Number(_, digits)) if digits != year_digits => return None,
            (Number(day, 1..=2), Month(month), Number(year, _))
            | (Month(month), Number(day, 1..=2), Number(year, _)) => (year, month, day, false),
            (Number(a, 1..=2), Number(b, 1..=2), Number(year, _)) if is_punctuated => match order {
                _ if a == b => (year, a, b, false),
                Some(DateOrder::DayFirst) => (year, b, a, true),
                Some(DateOrder::MonthFirst) => (year, a, b, true),
                None => return None,
            },
            _ => return None,
        };
        self.finish(NaiveDate::from_ymd_opt(year as i32, month, day)?, needs_order)
    }

    /// Reads what may follow a date: a time, and after that a zone.
    fn finish(&mut self, date: NaiveDate, needs_order: bool) -> Option<DateTime> {
        let days = date.to_epoch_days();
        if self.0.is_empty() {
            return Some(DateTime { days, time: None, has_zone: false, needs_order });
        }
        self.eat(b",");
        self.eat(b"Tt ")?;
        let time = self.time()?;
        let has_zone = !self.0.is_empty();
        let time = Some(time - if has_zone { self.zone()? } else { 0 });
        self.0.is_empty().then_some(DateTime { days, time, has_zone, needs_order })
    }

    fn time(&mut self) -> Option<i64> {
        let (mut hour, _) = self.digits(2)?;
        let minute = self.eat(b":").and_then(|_| self.two_digits())?;
        let (mut second, mut fraction) = (0, 0);
        if self.eat(b":").is_some() {
            second = self.two_digits()?;
            if self.eat(b".,").is_some() {
                fraction = self.fraction()?;
            }
        }
        if !self.0.is_empty() {
            // Recent software puts a narrow no-break space before AM and PM.
            let _ = self.eat_word(" ") || self.eat_word("\u{202f}");
            if let Some(half) = ["am", "pm"].iter().position(|word| self.eat_word(word)) {
                hour = (1..=12).contains(&hour).then_some(hour % 12 + 12 * half as u32)?;
            }
        }
        NaiveTime::from_hms_nano_opt(hour, minute, second, fraction).map(nanoseconds)
    }

    /// The offset from UTC, in nanoseconds.
    fn zone(&mut self) -> Option<i64> {
        if ["z", "utc", "gmt"].iter().any(|word| self.eat_word(word)) {
            return Some(0);
        }
        let sign = if self.eat(b"+-")? == b'-' { -1 } else { 1 };
        let hours = self.two_digits().filter(|&hours| hours < 24)?;
        let has_minutes =
            self.eat(b":").is_some() || self.0.first().is_some_and(u8::is_ascii_digit);
        let minutes = if has_minutes { self.two_digits().filter(|&it| it < 60)? } else { 0 };
        Some(sign * i64::from(hours * 60 + minutes) * 60 * SECOND)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn assert_agrees(text: &[u8]) {
        let (quick, general) = (DateTime::iso(text), Cursor(text).date_time(None, 4));
        assert!(quick.is_none() || quick == general, "{:?}", String::from_utf8_lossy(text));
    }

    #[test]
    fn the_shortcut_for_iso_dates_knows_every_month() {
        for year in [0, 1, 4, 100, 400, 1900, 1969, 1970, 2000, 2023, 2024, 2100, 9999] {
            for (month, day) in (0..15).flat_map(|month| (0..34).map(move |day| (month, day))) {
                let found = DateTime::iso(format!("{year:04}-{month:02}-{day:02}").as_bytes());
                let expected = NaiveDate::from_ymd_opt(year, month, day);
                assert_eq!(found.map(|it| it.days), expected.map(|it| it.to_epoch_days()));
            }
        }
    }

    #[test]
    fn the_shortcut_for_iso_dates_agrees_with_the_parser_whatever_byte_is_changed() {
        for whole in [b"2024-02-29 23:59:59", b"1999-10-01T14:00:00"] {
            assert!(DateTime::iso(whole).is_some());
            for at in 0..whole.len() {
                assert_agrees(&whole[..at]);
                for byte in 0..=u8::MAX {
                    assert_agrees(&[&whole[..at], &[byte], &whole[at + 1..]].concat());
                }
            }
        }
    }
}
