//! Turning a column's cells into values.

use super::cell::Cell;
use super::datetime::{self, DateOrder, DateTime};
use super::number::{self, Grouping, Number, NumberStyle};
use super::scalar_type::ScalarType;
use super::spellings::{Spellings, boolean};

/// A column's type and spelling. Each method gives `None` for a cell that would have led inference
/// to another type, so a wrong guess from a sample never changes a value.
#[derive(Debug, Clone, PartialEq)]
pub struct ColumnParser {
    pub kind: ScalarType,
    /// Whether the user chose the type, and so accepts that `007` is 7.
    pub is_forced: bool,
    pub style: NumberStyle,
    pub order: Option<DateOrder>,
    pub spellings: Spellings,
}

impl ColumnParser {
    /// For a type that is known, in the spelling that the user has given or else the plain one.
    pub fn forced(kind: ScalarType, spellings: &Spellings) -> Self {
        let grouping = spellings.grouping.unwrap_or(Grouping::None);
        let style = NumberStyle { grouping, ..spellings.number_styles()[0] };
        Self { kind, is_forced: true, style, order: None, spellings: spellings.clone() }
    }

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
        let ScalarType::Decimal { precision, scale } = self.kind else { return None };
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

    fn moment(&self, cell: Cell) -> Option<DateTime> {
        DateTime::parse(cell.text().trim_ascii(), self.order, &self.spellings.formats)
    }

    pub fn date(&self, cell: Cell) -> Option<i32> {
        let moment = self.moment(cell)?;
        (moment.time.is_none() || (self.is_forced && moment.time == Some(0))).then_some(moment.days)
    }

    /// In nanoseconds.
    pub fn time(&self, cell: Cell) -> Option<i64> {
        datetime::time_of_day(cell.text().trim_ascii())
    }

    /// In the unit of the column's type.
    pub fn timestamp(&self, cell: Cell) -> Option<i64> {
        let ScalarType::Timestamp { has_nanos, has_zone } = self.kind else { return None };
        let moment = self.moment(cell).filter(|it| self.is_forced || it.has_zone == has_zone)?;
        if has_nanos { moment.nanoseconds() } else { moment.microseconds() }
    }
}
