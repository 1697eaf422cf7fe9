//! Writing a date or a timestamp as a format says.

use std::iter::repeat_n;
use std::ops::Range;

use arrow::array::{ArrayRef, StringArray};
use arrow::buffer::OffsetBuffer;
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::common::Result;

use super::calendar::{HOUR, MINUTE, MONTHS, SECOND, WEEKDAYS, weekday};
use super::civil::CivilDate;
use super::moment::{Moment, Moments};
use super::pattern::{self, Field, Item};
use super::zone::{UTC, is_utc};
use crate::define::Type::{Text, Timestamp};
use crate::define::{Call, Memo};

/// The format may come first, as in SQLite.
pub(super) fn coerce(types: &[DataType]) -> Option<Vec<DataType>> {
    let [first, second] =
        if types[1].is_temporal() { [Text, Timestamp] } else { [Timestamp, Text] };
    Some(vec![first.coerce(&types[0])?, second.coerce(&types[1])?])
}

pub(super) fn strftime(call: &Call) -> Result<ArrayRef> {
    let at = usize::from(call.args[1].data_type().is_temporal());
    let (moments, formats) = (Moments::of(call, at)?, call.text(1 - at));
    let zone = match call.args[at].data_type() {
        DataType::Timestamp(_, Some(zone)) if is_utc(zone) => UTC,
        DataType::Timestamp(_, Some(zone)) => zone,
        _ => "",
    };
    let items = formats.constant().and_then(|format| pattern::parse(format).ok());
    if let Some(texts) = items.and_then(|items| Template::of(&items)?.fill(call, &moments)) {
        return Ok(cast(&texts, &DataType::Utf8View)?);
    }
    let mut patterns = Memo::new(pattern::parse);
    call.texts(&mut |row, text| {
        let moment = moments.get(row)?;
        let date = moment.date()?;
        for item in patterns.get(formats.value(row))? {
            write(*item, moment, date, zone, text);
        }
        Ok(true)
    })
}

/// A format whose text has each field at a fixed place, as `%Y-%m-%d` does.
struct Template {
    /// With zeros for the digits.
    text: Vec<u8>,
    numbers: Vec<(Field, Range<usize>)>,
}

impl Template {
    fn of(items: &[Item]) -> Option<Self> {
        let (mut text, mut numbers) = (String::new(), Vec::new());
        for item in items {
            match *item {
                Item::Literal(c) => text.push(c),
                Item::Number { field, digits, is_padded: true } => {
                    numbers.push((field, text.len()..text.len() + digits));
                    text.extend(repeat_n('0', digits));
                }
                _ => return None,
            }
        }
        (!text.is_empty()).then(|| Self { text: text.into_bytes(), numbers })
    }

    /// The text of each row, unless a year does not fit in four digits.
    fn fill(&self, call: &Call, moments: &Moments) -> Option<StringArray> {
        let width = self.text.len();
        i32::try_from(width.checked_mul(call.rows)?).ok()?;
        let readings = moments.readings(call.rows, moments.zone)?;
        let each = readings.days()?.into_iter().zip(readings.times()?);
        let mut texts = self.text.repeat(call.rows);
        for (text, (day, time)) in texts.chunks_exact_mut(width).zip(each) {
            // An ISO year may be one more or one less.
            let date = CivilDate::of(day).filter(|date| (1..9_999).contains(&date.year))?;
            for (field, place) in &self.numbers {
                let value = value(*field, place.len(), Moment { day, time, offset: 0 }, date);
                write_digits(value as u32, &mut text[place.clone()]);
            }
        }
        let ends = OffsetBuffer::from_lengths(repeat_n(width, call.rows));
        StringArray::try_new(ends, texts.into(), call.nulls.clone()).ok()
    }
}

#[inline(always)]
fn write_digits(mut value: u32, digits: &mut [u8]) {
    if let [tens, ones] = digits {
        (*tens, *ones) = (b'0' + (value / 10) as u8, b'0' + (value % 10) as u8);
        return;
    }
    for digit in digits.iter_mut().rev() {
        (*digit, value) = (b'0' + (value % 10) as u8, value / 10);
    }
}

#[inline]
fn write(item: Item, moment: Moment, date: CivilDate, zone: &str, text: &mut String) {
    let name = |name: &'static str, is_short| if is_short { &name[..3] } else { name };
    match item {
        Item::Literal(c) => text.push(c),
        Item::Number { field, digits, is_padded } => {
            write_number(
                value(field, digits, moment, date),
                if is_padded { digits } else { 1 },
                text,
            );
        }
        Item::WeekdayName { is_short } => {
            text.push_str(name(WEEKDAYS[weekday(moment.day) as usize], is_short))
        }
        Item::MonthName { is_short } => {
            text.push_str(name(MONTHS[date.month as usize - 1], is_short))
        }
        Item::AmOrPm => text.push_str(if moment.time < 12 * HOUR { "AM" } else { "PM" }),
        Item::Offset => {
            let minutes = moment.offset.abs() / 60;
            text.push(if moment.offset < 0 { '-' } else { '+' });
            write_number(minutes / 60, 2, text);
            if minutes % 60 != 0 {
                text.push(':');
                write_number(minutes % 60, 2, text);
            }
        }
        Item::ZoneName => text.push_str(zone),
    }
}

#[inline(always)]
fn value(field: Field, digits: usize, Moment { day, time, .. }: Moment, date: CivilDate) -> i64 {
    match field {
        Field::Year => date.year.into(),
        Field::ShortYear => (date.year.abs() % 100).into(),
        Field::IsoYear => date.iso_week().0.into(),
        Field::Month => date.month.into(),
        Field::Day => date.day.into(),
        Field::DayOfYear => date.ordinal().into(),
        Field::Weekday => weekday(day),
        Field::IsoWeekday => weekday(day - 1) + 1,
        Field::SundayWeek => (i64::from(date.ordinal()) + 6 - weekday(day)) / 7,
        Field::MondayWeek => (i64::from(date.ordinal()) + 6 - weekday(day - 1)) / 7,
        Field::IsoWeek => date.iso_week().1.into(),
        Field::Hour => time / HOUR,
        Field::Hour12 => (time / HOUR + 11) % 12 + 1,
        Field::Minute => time % HOUR / MINUTE,
        Field::Second => time % MINUTE / SECOND,
        Field::Fraction => time % SECOND / 10_i64.pow(9 - digits as u32),
    }
}

/// The formatting machinery would take several times as long as these two common cases.
#[inline]
fn write_number(value: i64, digits: usize, text: &mut String) {
    let mut two = |value: i64| {
        text.push(char::from(b'0' + (value / 10) as u8 % 10));
        text.push(char::from(b'0' + (value % 10) as u8));
    };
    match (value, digits) {
        (0..100, 2) | (10..100, 1) => two(value),
        (0..10_000, 4) => [value / 100, value % 100].into_iter().for_each(two),
        (0.., _) => crate::define::write(text, format_args!("{value:0digits$}")),
        _ => crate::define::write(text, format_args!("{value}")),
    }
}
