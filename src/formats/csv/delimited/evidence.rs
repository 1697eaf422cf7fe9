//! What a column's cells have shown of its type. Evidence from different parts and files merges.

use super::column::boolean;
use super::datetime::{DateOrder, Moment, resembles_date};
use super::number;
use super::number::{Number, Style};
use super::{Cell, Records, Spellings, excerpt};

/// A reading that fails on more cells than this is tried no further.
pub const MANY_MISSES: u64 = 100;
pub const ORDERS: [DateOrder; 2] = [DateOrder::DayFirst, DateOrder::MonthFirst];

/// A cell to warn of, such as one that did not fit a reading.
#[derive(Debug, Clone, PartialEq)]
pub struct Miss {
    /// Which of a table's files it is in.
    pub file: usize,
    /// `None` if it was met in a sample from somewhere in the file.
    pub line: Option<u64>,
    pub excerpt: String,
}

/// One way to read a column, and how it has fared.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Trial {
    pub misses: u64,
    pub first_miss: Option<Box<Miss>>,
}

impl Trial {
    fn is_open(&self) -> bool {
        self.misses <= MANY_MISSES
    }

    fn record(&mut self, fits: bool, miss: &mut impl FnMut() -> Miss) {
        if !fits {
            self.misses += 1;
            self.first_miss.get_or_insert_with(|| Box::new(miss()));
        }
    }
}

/// What the numbers in a column are like.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Numbers {
    pub whole_digits: u32,
    pub scale: u32,
    /// Some number is written with digits, and is not just NaN or infinite.
    pub has_digits: bool,
    pub has_code: bool,
    pub has_decimal_mark: bool,
    pub has_groups: bool,
    /// Some number has a point or a comma between its thousands.
    pub has_group_mark: bool,
    /// Some number is unlike `123 456 789` or `192.168.100.200`.
    pub has_amount: bool,
    pub beyond_integer: bool,
    pub beyond_double: bool,
    pub beyond_decimal: bool,
}

impl Numbers {
    pub fn of(number: &Number) -> Self {
        let whole_digits = number.whole_digits();
        let is_serial = matches!(number.separator, Some(' ' | '.'))
            && number.scale.is_none()
            && whole_digits.is_multiple_of(3);
        Self {
            whole_digits,
            scale: number.scale.unwrap_or(0),
            has_digits: true,
            has_code: number.is_code,
            has_decimal_mark: number.scale.is_some(),
            has_groups: number.separator.is_some(),
            has_group_mark: matches!(number.separator, Some('.' | ',')),
            has_amount: !is_serial,
            beyond_integer: number.integer().is_none(),
            beyond_double: !number.is_double(),
            beyond_decimal: number.exponent.is_some(),
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.whole_digits = self.whole_digits.max(other.whole_digits);
        self.scale = self.scale.max(other.scale);
        self.has_digits |= other.has_digits;
        self.has_code |= other.has_code;
        self.has_decimal_mark |= other.has_decimal_mark;
        self.has_groups |= other.has_groups;
        self.has_group_mark |= other.has_group_mark;
        self.has_amount |= other.has_amount;
        self.beyond_integer |= other.beyond_integer;
        self.beyond_double |= other.beyond_double;
        self.beyond_decimal |= other.beyond_decimal;
    }

    fn of_cell(text: &[u8], style: Style) -> Option<Self> {
        let special = Self { beyond_integer: true, beyond_decimal: true, ..Self::default() };
        let number = Number::parse(text, style).map(|number| Self::of(&number));
        number.or_else(|| number::special(text).map(|_| special))
    }
}

/// What the dates in a column are like.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Dates {
    pub has_time: bool,
    pub with_zone: bool,
    pub without_zone: bool,
    pub needs_order: bool,
    pub is_fine: bool,
    pub beyond_fine: bool,
}

impl Dates {
    fn of(moment: Moment) -> Self {
        Self {
            has_time: moment.time.is_some(),
            with_zone: moment.has_zone,
            without_zone: !moment.has_zone,
            needs_order: moment.needs_order,
            is_fine: moment.is_fine(),
            beyond_fine: moment.nanoseconds().is_none(),
        }
    }

    fn merge(&mut self, other: &Self) {
        self.has_time |= other.has_time;
        self.with_zone |= other.with_zone;
        self.without_zone |= other.without_zone;
        self.needs_order |= other.needs_order;
        self.is_fine |= other.is_fine;
        self.beyond_fine |= other.beyond_fine;
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Evidence {
    /// The cells that are not NULL, counted while any trial is open.
    pub values: u64,
    pub as_boolean: Trial,
    /// One for each of [`Spellings::number_styles`].
    pub as_number: [Trial; 2],
    pub numbers: [Numbers; 2],
    /// One for each of [`ORDERS`].
    pub as_date: [Trial; 2],
    pub dates: [Dates; 2],
    /// These two only ever lead to a warning: a number in any style and with any currency sign,
    /// and a date in any order and with any year.
    pub as_amount: Trial,
    pub as_any_date: Trial,
}

impl Evidence {
    fn trials(&mut self) -> [&mut Trial; 7] {
        let ([point, comma], [day, month]) = (&mut self.as_number, &mut self.as_date);
        [&mut self.as_boolean, point, comma, day, month, &mut self.as_amount, &mut self.as_any_date]
    }

    /// Whether no further cell can make it anything but text without remark.
    pub fn is_text(&self) -> bool {
        let is_amount = self.as_amount.is_open() && !self.numbers[0].has_code;
        !is_amount && !self.as_any_date.is_open() && !self.as_boolean.is_open()
    }

    /// Whether it has numbers and nothing else.
    pub fn is_numeric(&self) -> bool {
        self.values > 0 && self.as_number.iter().any(|trial| trial.misses == 0)
    }

    /// Adds what was seen further on.
    pub fn merge(&mut self, mut later: Self) {
        self.values += later.values;
        for (own, later) in self.trials().into_iter().zip(later.trials()) {
            own.misses += later.misses;
            own.first_miss = own.first_miss.take().or(later.first_miss.take());
        }
        for reading in 0..2 {
            self.numbers[reading].merge(&later.numbers[reading]);
            self.dates[reading].merge(&later.dates[reading]);
        }
    }

    /// Says more exactly where the misses are.
    pub fn place(&mut self, place: impl Fn(&mut Miss)) {
        self.trials().into_iter().flat_map(|trial| &mut trial.first_miss).for_each(|it| place(it));
    }

    /// Takes in one column of a chunk.
    pub fn observe(&mut self, records: &Records, column: usize, spellings: &Spellings) {
        let mut row = 0;
        while row < records.rows() && !self.is_text() {
            if !self.as_boolean.is_open() && !self.as_any_date.is_open() {
                row = self.observe_integers(records, column, row, spellings);
            }
            // A column of other things is not worth leaving this loop for at every cell.
            let stretch = row..records.rows().min(row + 64);
            records.visit(column, stretch, |cell| {
                self.observe_cell(cell, spellings, || records.line(row));
                row += 1;
                true
            });
        }
    }

    /// Takes in the plain integers from `row` on, and returns the row of the first other cell.
    fn observe_integers(
        &mut self,
        records: &Records,
        column: usize,
        row: usize,
        spellings: &Spellings,
    ) -> usize {
        let (mut count, mut greatest) = (0, 0);
        let other = records.visit(column, row..records.rows(), |cell| {
            let Some(value) = number::short_integer(cell) else { return cell.text().is_empty() };
            (count, greatest) = (count + 1, value.abs().max(greatest));
            true
        });
        if count > 0 {
            self.values += count;
            self.observe_number(greatest.to_string().as_bytes(), spellings);
        }
        other.unwrap_or(records.rows())
    }

    fn observe_cell(&mut self, cell: Cell, spellings: &Spellings, line: impl Fn() -> u64) {
        let text = cell.text().trim_ascii();
        if spellings.is_null(text) {
            return;
        }
        self.values += 1;
        let mut known = None;
        let miss = &mut || Miss {
            file: 0,
            line: Some(*known.get_or_insert_with(&line)),
            excerpt: excerpt(text),
        };
        if self.as_boolean.is_open() {
            self.as_boolean.record(boolean(text).is_some(), miss);
        }
        if self.as_amount.is_open() {
            let fits = self.observe_number(text, spellings);
            self.as_number.iter_mut().zip(fits).for_each(|(trial, fits)| trial.record(fits, miss));
            let is_amount = |style| Number::parse(number::undressed(text), style).is_some();
            let any_style = || Spellings::default().number_styles().into_iter().any(is_amount);
            self.as_amount.record(fits.contains(&true) || any_style(), miss);
        }
        if self.as_any_date.is_open() {
            let read = |order| Moment::parse(text, Some(order), spellings.date_format.as_deref());
            let day_first = read(ORDERS[0]);
            let moments =
                [day_first, day_first.filter(|it| !it.needs_order).or_else(|| read(ORDERS[1]))];
            for (reading, moment) in moments.into_iter().enumerate() {
                self.as_date[reading].record(moment.is_some(), miss);
                self.dates[reading].merge(&moment.map(Dates::of).unwrap_or_default());
            }
            self.as_any_date.record(moments != [None; 2] || resembles_date(text), miss);
        }
    }

    /// Whether `text` is a number in each style.
    fn observe_number(&mut self, text: &[u8], spellings: &Spellings) -> [bool; 2] {
        let styles = spellings.number_styles();
        [0, 1].map(|reading| {
            let is_open = self.as_number[reading].is_open();
            let facts = is_open.then(|| Numbers::of_cell(text, styles[reading])).flatten();
            facts.inspect(|facts| self.numbers[reading].merge(facts)).is_some()
        })
    }
}
