//! A column's type, and how its cells become values.

use std::fmt;

use super::datetime;
use super::datetime::{DateOrder, Moment};
use super::number;
use super::number::{Number, Style};
use super::{Cell, Spellings};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Text,
    Boolean,
    Integer { bits: u8 },
    Float { bits: u8 },
    Decimal { precision: u8, scale: u8 },
    Date,
    Time,
    Timestamp { is_fine: bool, has_zone: bool },
}

impl Kind {
    pub const BIGINT: Self = Self::Integer { bits: 64 };
    pub const DOUBLE: Self = Self::Float { bits: 64 };

    /// Each kind's names in SQL, the usual one first.
    const NAMES: [(Self, &[&str]); 14] = [
        (Self::Text, &["VARCHAR", "TEXT", "STRING", "CHAR"]),
        (Self::Boolean, &["BOOLEAN", "BOOL"]),
        (Self::Integer { bits: 8 }, &["TINYINT"]),
        (Self::Integer { bits: 16 }, &["SMALLINT"]),
        (Self::Integer { bits: 32 }, &["INTEGER", "INT"]),
        (Self::BIGINT, &["BIGINT"]),
        (Self::Float { bits: 32 }, &["FLOAT", "REAL"]),
        (Self::DOUBLE, &["DOUBLE", "DOUBLE PRECISION"]),
        (Self::Date, &["DATE"]),
        (Self::Time, &["TIME"]),
        (Self::Timestamp { is_fine: false, has_zone: false }, &["TIMESTAMP", "DATETIME"]),
        (
            Self::Timestamp { is_fine: false, has_zone: true },
            &["TIMESTAMPTZ", "TIMESTAMP WITH TIME ZONE"],
        ),
        (Self::Timestamp { is_fine: true, has_zone: false }, &["TIMESTAMP_NS"]),
        (Self::Timestamp { is_fine: true, has_zone: true }, &["TIMESTAMPTZ_NS"]),
    ];

    /// The options that bear on whether a cell is of this kind.
    pub fn spelling_options(self) -> &'static str {
        match self {
            Self::Date | Self::Timestamp { .. } => "dateformat or nullstr",
            Self::Text | Self::Boolean | Self::Time => "nullstr",
            _ => "nullstr, decimal or thousands",
        }
    }

    /// The kind that an SQL type name stands for.
    pub fn named(name: &str) -> Option<Self> {
        let name = name.trim().to_ascii_uppercase();
        let (name, arguments) = match name.split_once('(') {
            Some((name, rest)) => (name.trim_end(), Some(rest.strip_suffix(')')?)),
            None => (name.as_str(), None),
        };
        if name == "DECIMAL" || name == "NUMERIC" {
            let arguments = arguments.unwrap_or("38,10");
            let (precision, scale) = arguments.split_once(',').unwrap_or((arguments, "0"));
            let (precision, scale) = (precision.trim().parse().ok()?, scale.trim().parse().ok()?);
            let is_valid =
                (1..=number::MAX_DIGITS as u8).contains(&precision) && scale <= precision;
            return is_valid.then_some(Self::Decimal { precision, scale });
        }
        let (kind, _) = Self::NAMES.into_iter().find(|(_, names)| names.contains(&name))?;
        (arguments.is_none() || kind == Self::Text).then_some(kind)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self, Self::NAMES.iter().find(|(kind, _)| kind == self)) {
            (_, Some((_, names))) => f.write_str(names[0]),
            (Self::Decimal { precision, scale }, _) => write!(f, "DECIMAL({precision},{scale})"),
            _ => write!(f, "{self:?}"),
        }
    }
}

/// How a column is read. A cell is refused if it would have changed what was detected.
#[derive(Debug, Clone, PartialEq)]
pub struct Column {
    pub kind: Kind,
    /// Whether the user chose the kind, and so accepts that `007` is 7.
    pub is_forced: bool,
    pub style: Style,
    pub order: Option<DateOrder>,
    pub spellings: Spellings,
}

impl Column {
    /// Whether a cell that is not text stands for NULL.
    pub fn is_null(&self, cell: Cell) -> bool {
        self.spellings.is_null(cell.text().trim_ascii())
    }

    fn number<'a>(&self, cell: Cell<'a>) -> Option<Number<'a>> {
        Number::parse(cell.text().trim_ascii(), self.style)
            .filter(|it| self.is_forced || !it.is_code)
    }

    #[inline(always)]
    pub fn integer(&self, cell: Cell) -> Option<i64> {
        number::short_integer(cell).or_else(|| self.any_integer(cell))
    }

    #[inline(never)]
    fn any_integer(&self, cell: Cell) -> Option<i64> {
        let number = self.number(cell)?;
        if self.is_forced { number.scaled(0)?.try_into().ok() } else { number.integer() }
    }

    #[inline(always)]
    pub fn float(&self, cell: Cell) -> Option<f64> {
        number::short_float(cell.text(), self.style.decimal).or_else(|| self.any_float(cell))
    }

    #[inline(never)]
    fn any_float(&self, cell: Cell) -> Option<f64> {
        match self.number(cell) {
            Some(number) => (self.is_forced || number.is_double()).then(|| number.float()),
            None => number::special(cell.text().trim_ascii()),
        }
    }

    pub fn decimal(&self, cell: Cell) -> Option<i128> {
        let Kind::Decimal { precision, scale } = self.kind else { return None };
        let is_plain = |it: &Number| it.exponent.is_none() && it.scale.unwrap_or(0) <= scale.into();
        let value =
            self.number(cell).filter(|it| self.is_forced || is_plain(it))?.scaled(scale.into())?;
        (value.unsigned_abs() < 10_u128.pow(precision.into())).then_some(value)
    }

    pub fn boolean(&self, cell: Cell) -> Option<bool> {
        let text = cell.text().trim_ascii();
        let is_any =
            |words: [&str; 4]| words.iter().any(|it| text.eq_ignore_ascii_case(it.as_bytes()));
        let loosely = || match (is_any(["1", "t", "y", "yes"]), is_any(["0", "f", "n", "no"])) {
            (false, false) => None,
            (value, _) => Some(value).filter(|_| self.is_forced),
        };
        boolean(text).or_else(loosely)
    }

    fn moment(&self, cell: Cell) -> Option<Moment> {
        Moment::parse(cell.text().trim_ascii(), self.order, self.spellings.date_format.as_deref())
    }

    pub fn date(&self, cell: Cell) -> Option<i32> {
        let moment = self.moment(cell)?;
        (moment.time.is_none() || (self.is_forced && moment.time == Some(0))).then_some(moment.days)
    }

    /// In nanoseconds.
    pub fn time(&self, cell: Cell) -> Option<i64> {
        datetime::time_of_day(cell.text().trim_ascii())
    }

    /// In nanoseconds if the kind is fine, else in microseconds.
    pub fn timestamp(&self, cell: Cell) -> Option<i64> {
        let Kind::Timestamp { is_fine, has_zone } = self.kind else { return None };
        let moment = self.moment(cell).filter(|it| self.is_forced || it.has_zone == has_zone)?;
        if is_fine { moment.nanoseconds() } else { moment.microseconds() }
    }
}

impl Spellings {
    /// Whether a trimmed cell is NULL, in a column that is not text.
    pub fn is_null(&self, text: &[u8]) -> bool {
        text.is_empty() || (self.nulls.is_none() && is_null_marker(text))
    }
}

pub fn is_null_marker(text: &[u8]) -> bool {
    ["NA", "N/A", "NULL"].iter().any(|marker| text.eq_ignore_ascii_case(marker.as_bytes()))
}

pub fn boolean(text: &[u8]) -> Option<bool> {
    let is = |word: &str| text.eq_ignore_ascii_case(word.as_bytes());
    (is("true") || is("false")).then(|| is("true"))
}
