//! Writing a date or a timestamp as a format says.

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use chrono::{Datelike, NaiveDate};
use datafusion::common::Result;

use super::calendar::{HOUR, MINUTE, MONTHS, SECOND, WEEKDAYS, weekday};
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

#[inline]
fn write(item: Item, moment: Moment, date: NaiveDate, zone: &str, text: &mut String) {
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
            text.push_str(name(MONTHS[date.month0() as usize], is_short))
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

#[inline]
fn value(field: Field, digits: usize, Moment { day, time, .. }: Moment, date: NaiveDate) -> i64 {
    match field {
        Field::Year => date.year().into(),
        Field::ShortYear => (date.year().abs() % 100).into(),
        Field::IsoYear => date.iso_week().year().into(),
        Field::Month => date.month().into(),
        Field::Day => date.day().into(),
        Field::DayOfYear => date.ordinal().into(),
        Field::Weekday => weekday(day),
        Field::IsoWeekday => weekday(day - 1) + 1,
        Field::SundayWeek => (i64::from(date.ordinal0()) + 7 - weekday(day)) / 7,
        Field::MondayWeek => (i64::from(date.ordinal0()) + 7 - weekday(day - 1)) / 7,
        Field::IsoWeek => date.iso_week().week().into(),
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
