//! Reading a timestamp as a format says.

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, TimeUnit};
use chrono::{NaiveDate, Weekday};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, lit};

use super::calendar::{DAY, HOUR, MINUTE, MONTHS, SECOND, WEEKDAYS, days, tick, weekday};
use super::moment::{out_of_range, zone_of};
use super::pattern::{self, Field, Item};
use super::zone::Zone;
use crate::define::Type::{Text, Timestamp};
use crate::define::{Arguments, Call, Definition, Memo, define};

pub(super) const STRICT: Definition =
    kernel("strptime:formats(text, literals, format, …)").fallible();
pub(super) const LENIENT: Definition = kernel("try_strptime:formats(text, literals, format, …)");

const fn kernel(syntax: &'static str) -> Definition {
    define(syntax).in_session_zone().kernel(&[Text], Timestamp, strptime).returning(result_type)
}

/// A call of `kernel` with each of a list of formats as an argument. Those that are literals decide the type.
pub(super) fn expand(args: &Arguments, kernel: Definition) -> Result<Expr> {
    let formats: Vec<_> = match args.literal_texts(1) {
        Some(formats) => formats.into_iter().map(lit).collect(),
        None => vec![args.get(1)],
    };
    let literals: Vec<_> = formats.iter().filter_map(|it| it.as_literal()?.try_as_str()?).collect();
    let first = vec![args.get(0), lit(literals.join(" "))];
    Ok(args.call(kernel, [first, formats].concat()))
}

fn result_type(args: &Arguments) -> Result<DataType> {
    let items = pattern::parse(args.literal_text(1).unwrap_or_default())?;
    let is_fine = items.iter().any(|item| matches!(item, Item::Number { digits: 9, .. }));
    let unit = if is_fine { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
    let is_zoned = items.iter().any(|item| matches!(item, Item::Offset | Item::ZoneName));
    Ok(if is_zoned { args.instants(unit) } else { DataType::Timestamp(unit, None) })
}

fn strptime(call: &Call) -> Result<ArrayRef> {
    let (texts, is_strict) = (call.text(0), call.name == "strptime");
    let format = |at| (call.text(at), Memo::new(pattern::parse));
    let mut formats: Vec<_> = (2..call.args.len()).map(format).collect();
    let (own, mut zones) = (zone_of(call.result)?, Memo::new(Zone::named));
    let tick = tick(call.result).unwrap_or(1);
    let (per_day, per_second) = (DAY / tick, SECOND / tick);
    call.integers(|row| {
        let text = texts.value(row);
        for (formats, patterns) in &mut formats {
            let mut reading = Reading::default();
            let is_read =
                reading.read(text.as_bytes(), patterns.get(formats.value(row))?).is_some();
            let Some((day, time)) = is_read.then(|| reading.day().zip(reading.time())).flatten()
            else {
                continue;
            };
            let zone = match (reading.offset, reading.zone.map(|name| zones.get(name))) {
                (Some(_), _) => Zone::default(),
                (None, Some(Ok(zone))) => *zone,
                (None, Some(Err(_))) => continue,
                (None, None) => own,
            };
            let time = if tick == 1 { time } else { time / 1_000 }
                - reading.offset.unwrap_or(0) * per_second;
            let local = day.checked_mul(per_day).and_then(|start| start.checked_add(time));
            return match local.and_then(|local| zone.instant(local, tick)) {
                None if is_strict => Err(out_of_range()),
                ticks => Ok(ticks),
            };
        }
        if !is_strict {
            return Ok(None);
        }
        let formats: Vec<_> = formats.iter().map(|(formats, _)| formats.value(row)).collect();
        let formats = formats.join("' or '");
        Err(call.error(format_args!(
            "'{text}' is no time of the format '{formats}'; try_strptime would give NULL"
        )))
    })
}

/// The fields that a text has given.
#[derive(Default)]
struct Reading<'a> {
    fields: [Option<u32>; Field::Fraction as usize + 1],
    is_pm: Option<bool>,
    /// Seconds east of Greenwich.
    offset: Option<i64>,
    zone: Option<&'a str>,
}

impl<'a> Reading<'a> {
    #[inline]
    fn read(&mut self, text: &'a [u8], items: &[Item]) -> Option<()> {
        let mut rest = text.trim_ascii_start();
        for (at, item) in items.iter().enumerate() {
            match *item {
                // Any run of spaces stands for any other.
                Item::Literal(c) if c.is_ascii_whitespace() => {
                    let is_first = at > 0
                        && !matches!(items[at - 1], Item::Literal(c) if c.is_ascii_whitespace());
                    if is_first && !rest.first()?.is_ascii_whitespace() {
                        return None;
                    }
                    rest = rest.trim_ascii_start();
                }
                Item::Literal(c) if c.is_ascii() => rest = rest.strip_prefix(&[c as u8])?,
                Item::Literal(c) => {
                    rest = rest.strip_prefix(c.encode_utf8(&mut [0; 4]).as_bytes())?
                }
                Item::Number { field, digits, .. } => {
                    let (mut value, length) = number(&mut rest, digits)?;
                    if field == Field::Fraction {
                        value *= 10_u32.pow(9 - length as u32);
                    }
                    self.fields[field as usize] = Some(value);
                }
                Item::WeekdayName { is_short } => drop(name(&mut rest, &WEEKDAYS, is_short)?),
                Item::MonthName { is_short } => {
                    self.fields[Field::Month as usize] =
                        Some(name(&mut rest, &MONTHS, is_short)? + 1);
                }
                Item::AmOrPm => self.is_pm = Some(name(&mut rest, &["AM", "PM"], false)? == 1),
                Item::Offset => self.offset = Some(offset(&mut rest)?),
                Item::ZoneName => {
                    let is_of_name = |c: &&u8| c.is_ascii_alphanumeric() || b"/_+-:".contains(c);
                    let (zone, after) = rest.split_at(rest.iter().take_while(is_of_name).count());
                    (self.zone, rest) = (Some(str::from_utf8(zone).ok()?), after);
                }
            }
        }
        rest.trim_ascii_start().is_empty().then_some(())
    }

    fn get(&self, field: Field) -> Option<u32> {
        self.fields[field as usize]
    }

    /// A month or a day of one goes before any other way to name the date.
    #[inline]
    fn day(&self) -> Option<i64> {
        let of_short = |year| year + if year < 69 { 2_000 } else { 1_900 };
        let year = self.get(Field::Year).or(self.get(Field::ShortYear).map(of_short));
        let year = year.or(self.get(Field::IsoYear)).unwrap_or(1_900) as i32;
        let (month, day) = (self.get(Field::Month), self.get(Field::Day));
        if month.is_some() || day.is_some() {
            return NaiveDate::from_ymd_opt(year, month.unwrap_or(1), day.unwrap_or(1)).map(days);
        } else if let Some(ordinal) = self.get(Field::DayOfYear) {
            return NaiveDate::from_yo_opt(year, ordinal).map(days);
        }
        let from_sunday = match (self.get(Field::Weekday), self.get(Field::IsoWeekday)) {
            (Some(7..), _) | (_, Some(0 | 8..)) => return None,
            (one, other) => one.or(other).map(i64::from),
        };
        let days_after = |first: i64| from_sunday.map_or(0, |day| (day - first).rem_euclid(7));
        if self.get(Field::IsoYear).or(self.get(Field::IsoWeek)).is_some() {
            let monday = NaiveDate::from_isoywd_opt(
                year,
                self.get(Field::IsoWeek).unwrap_or(1),
                Weekday::Mon,
            )?;
            return Some(days(monday) + days_after(1));
        }
        let new_year = days(NaiveDate::from_yo_opt(year, 1)?);
        let (week, first) = match (self.get(Field::SundayWeek), self.get(Field::MondayWeek)) {
            (Some(week), _) => (i64::from(week), 0),
            (_, Some(week)) => (i64::from(week), 1),
            _ => return Some(new_year),
        };
        let first_week = new_year + (first - weekday(new_year)).rem_euclid(7);
        (week <= 53).then(|| first_week + (week - 1) * 7 + days_after(first))
    }

    /// In nanoseconds.
    #[inline]
    fn time(&self) -> Option<i64> {
        let get = |field| self.get(field).map(i64::from);
        let hour = match (get(Field::Hour12), get(Field::Hour), self.is_pm) {
            (Some(0 | 13..), ..) | (_, Some(24..), _) | (_, Some(13..), Some(_)) => return None,
            (one, other, Some(is_pm)) => one.or(other).unwrap_or(0) % 12 + 12 * i64::from(is_pm),
            (one, other, None) => one.or(other).unwrap_or(0),
        };
        let [minute, second, fraction] =
            [Field::Minute, Field::Second, Field::Fraction].map(|field| get(field).unwrap_or(0));
        (minute < 60 && second < 60)
            .then_some(hour * HOUR + minute * MINUTE + second * SECOND + fraction)
    }
}

/// Takes one to `most` digits, and gives their value and their number.
#[inline]
fn number(text: &mut &[u8], most: usize) -> Option<(u32, usize)> {
    let (mut value, mut length) = (0, 0);
    for digit in text.iter().take(most).take_while(|c| c.is_ascii_digit()) {
        (value, length) = (value * 10 + u32::from(digit - b'0'), length + 1);
    }
    *text = &text[length..];
    (length > 0).then_some((value, length))
}

/// Takes one of `names`, in any case, and gives its place among them.
fn name(text: &mut &[u8], names: &[&str], is_short: bool) -> Option<u32> {
    (0..).zip(names).find_map(|(at, name)| {
        let name = &name.as_bytes()[..if is_short { 3 } else { name.len() }];
        let (head, rest) = text.split_at_checked(name.len())?;
        head.eq_ignore_ascii_case(name).then(|| {
            *text = rest;
            at
        })
    })
}

/// Takes `+02`, `+0230`, `+02:30` or `Z`, and gives it in seconds.
fn offset(text: &mut &[u8]) -> Option<i64> {
    let sign = match name(text, &["+", "-", "Z"], false)? {
        0 => 1,
        1 => -1,
        _ => return Some(0),
    };
    let (hours, _) = number(text, 2)?;
    let minutes = match text.strip_prefix(b":") {
        Some(rest) => {
            *text = rest;
            number(text, 2)?.0
        }
        None => number(text, 2).map_or(0, |(minutes, _)| minutes),
    };
    (minutes < 60).then(|| sign * i64::from(hours * 3_600 + minutes * 60))
}
