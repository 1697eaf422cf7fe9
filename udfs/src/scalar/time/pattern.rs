//! The formats of `strftime` and `strptime`, read once into a list of items.

use datafusion::common::{Result, exec_err};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Field {
    Year,
    ShortYear,
    IsoYear,
    Month,
    Day,
    DayOfYear,
    /// From 0 for Sunday.
    Weekday,
    /// From 1 for Monday.
    IsoWeekday,
    /// Week 1 starts on the year's first Sunday.
    SundayWeek,
    MondayWeek,
    IsoWeek,
    Hour,
    Hour12,
    Minute,
    Second,
    /// So many digits of a second.
    Fraction,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Item {
    Literal(char),
    Number { field: Field, digits: usize, is_padded: bool },
    WeekdayName { is_short: bool },
    MonthName { is_short: bool },
    AmOrPm,
    Offset,
    ZoneName,
}

pub(super) fn parse(format: &str) -> Result<Vec<Item>> {
    let (mut items, mut chars) = (Vec::new(), format.chars().peekable());
    while let Some(c) = chars.next() {
        if c != '%' {
            items.push(Item::Literal(c));
            continue;
        }
        let is_padded = chars.next_if_eq(&'-').is_none();
        let number = |field, digits| Item::Number { field, digits, is_padded };
        let item = match chars.next() {
            Some('%') => Item::Literal('%'),
            Some('Y') => number(Field::Year, 4),
            Some('y') => number(Field::ShortYear, 2),
            Some('G') => number(Field::IsoYear, 4),
            Some('m') => number(Field::Month, 2),
            Some('d') => number(Field::Day, 2),
            Some('j') => number(Field::DayOfYear, 3),
            Some('w') => number(Field::Weekday, 1),
            Some('u') => number(Field::IsoWeekday, 1),
            Some('U') => number(Field::SundayWeek, 2),
            Some('W') => number(Field::MondayWeek, 2),
            Some('V') => number(Field::IsoWeek, 2),
            Some('H') => number(Field::Hour, 2),
            Some('I') => number(Field::Hour12, 2),
            Some('M') => number(Field::Minute, 2),
            Some('S') => number(Field::Second, 2),
            Some('g') if is_padded => number(Field::Fraction, 3),
            Some('f') if is_padded => number(Field::Fraction, 6),
            Some('n') if is_padded => number(Field::Fraction, 9),
            Some(c @ ('a' | 'A')) => Item::WeekdayName { is_short: c == 'a' },
            Some(c @ ('b' | 'h' | 'B')) => Item::MonthName { is_short: c != 'B' },
            Some('p') => Item::AmOrPm,
            Some('z') => Item::Offset,
            Some('Z') => Item::ZoneName,
            Some(c @ ('c' | 'x' | 'X' | 'T')) => {
                items.extend(parse(match c {
                    'c' => "%Y-%m-%d %H:%M:%S",
                    'x' => "%Y-%m-%d",
                    _ => "%H:%M:%S",
                })?);
                continue;
            }
            Some(c) => {
                return exec_err!("the format '{format}' has %{c}, which stands for nothing");
            }
            None => {
                return exec_err!("the format '{format}' ends in %: write %% for a percent sign");
            }
        };
        items.push(item);
    }
    Ok(items)
}
