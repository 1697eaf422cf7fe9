//! What a column's cells show of its type: which candidate types they fit, and how big they are.
//! The profiles of a file's parts are made in parallel, and then merged.

use super::cell::{Cell, Cells, excerpt};
use super::datetime::{DateOrder, DateTime, resembles_date};
use super::number::{self, Number, NumberStyle};
use super::spellings::{Spellings, boolean, is_placeholder};

/// A candidate that fails on more cells than this is dropped, so a column of text costs little.
/// Up to here, the column may be of that type but for a few cells, which is worth a warning.
pub const MAX_MISSES: u64 = 100;
/// The cells that take the general path before a fast path is tried again.
const GENERAL_RUN: usize = 64;
/// How many different words in a column of numbers or dates may be its file's marks for no value.
const MAX_WORDS: usize = 4;
pub const ORDERS: [DateOrder; 2] = [DateOrder::DayFirst, DateOrder::MonthFirst];

/// A cell to name in a warning, such as one that did not fit a candidate type.
#[derive(Debug, Clone, PartialEq)]
pub struct Example {
    /// Which of a table's files it is in.
    pub file: usize,
    /// `None` if it was met in a sample from somewhere in the file.
    pub line: Option<u64>,
    pub excerpt: String,
}

/// One type and spelling that a column may have, and the cells that do not fit it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Candidate {
    pub misses: u64,
    pub first_miss: Option<Box<Example>>,
}

impl Candidate {
    fn is_viable(&self) -> bool {
        self.misses <= MAX_MISSES
    }

    fn merge(&mut self, later: &mut Self) {
        self.misses += later.misses;
        self.first_miss = self.first_miss.take().or(later.first_miss.take());
    }

    fn record(&mut self, fits: bool, miss: &mut impl FnMut() -> Example) {
        if !fits {
            self.misses += 1;
            self.first_miss.get_or_insert_with(|| Box::new(miss()));
        }
    }
}

/// What the numbers in a column are like.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct NumberStats {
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

impl NumberStats {
    /// Of a number that no type holds.
    pub const TOO_BIG: Self = Self {
        whole_digits: 0,
        scale: 0,
        has_digits: true,
        has_code: false,
        has_decimal_mark: false,
        has_groups: false,
        has_group_mark: false,
        has_amount: true,
        beyond_integer: true,
        beyond_double: true,
        beyond_decimal: true,
    };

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

    #[inline]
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

    #[inline]
    pub fn of_cell(text: &[u8], style: NumberStyle) -> Option<Self> {
        Self::of_short(text, style.decimal).or_else(|| Self::of_any(text, style))
    }

    /// A fast path for a few digits, with or without a decimal mark between them.
    #[inline]
    fn of_short(text: &[u8], decimal: u8) -> Option<Self> {
        let text = text.strip_prefix(b"-").unwrap_or(text);
        let whole = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let scale = match &text[whole..] {
            [] => 0,
            [mark, places @ ..] if *mark == decimal && !places.is_empty() => {
                places.iter().all(u8::is_ascii_digit).then_some(places.len())?
            }
            _ => return None,
        };
        let is_zero = *text.first()? == b'0';
        let is_short =
            whole > 0 && text.len() <= number::SAFE_DIGITS as usize && !(is_zero && whole > 1);
        is_short.then(|| Self::of_digits((whole - usize::from(is_zero)) as u32, scale as u32))
    }

    /// Of a short number with so many digits before its decimal mark and after it.
    #[inline]
    pub fn of_digits(whole_digits: u32, scale: u32) -> Self {
        Self {
            whole_digits,
            scale,
            has_digits: true,
            has_decimal_mark: scale > 0,
            has_amount: true,
            beyond_integer: scale > 0,
            ..Self::default()
        }
    }

    fn of_any(text: &[u8], style: NumberStyle) -> Option<Self> {
        let special = Self { beyond_integer: true, beyond_decimal: true, ..Self::default() };
        let number = Number::parse(text, style).map(|number| Self::of(&number));
        number.or_else(|| number::special(text).map(|_| special))
    }
}

/// What the dates in a column are like.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct DateStats {
    pub has_time: bool,
    pub with_zone: bool,
    pub without_zone: bool,
    pub needs_order: bool,
    pub has_nanos: bool,
    pub beyond_nanos: bool,
}

impl DateStats {
    #[inline]
    fn of(date: DateTime) -> Self {
        Self {
            has_time: date.time.is_some(),
            with_zone: date.has_zone,
            without_zone: !date.has_zone,
            needs_order: date.needs_order,
            has_nanos: date.has_nanos(),
            beyond_nanos: date.nanoseconds().is_none(),
        }
    }

    #[inline]
    fn merge(&mut self, other: &Self) {
        self.has_time |= other.has_time;
        self.with_zone |= other.with_zone;
        self.without_zone |= other.without_zone;
        self.needs_order |= other.needs_order;
        self.has_nanos |= other.has_nanos;
        self.beyond_nanos |= other.beyond_nanos;
    }
}

/// How a column is spelt, as indices into [`Spellings::number_styles`] and [`ORDERS`]. `None` where
/// the cells fit both alike.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct FormatChoice {
    pub number: Option<usize>,
    pub date: Option<usize>,
}

impl FormatChoice {
    /// What some of these choices settle, and none contradicts.
    pub fn agreed(choices: impl Iterator<Item = Self> + Clone) -> Self {
        let agreed = |part: fn(Self) -> Option<usize>| {
            let settled = choices.clone().filter_map(part);
            settled.clone().min().filter(|&least| settled.max() == Some(least))
        };
        Self { number: agreed(|it| it.number), date: agreed(|it| it.date) }
    }
}

#[derive(Debug, Clone, PartialEq)]
struct Word {
    text: Box<[u8]>,
    is_repeated: bool,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct ColumnProfile {
    /// The cells that are neither NULL nor placeholders, counted while any candidate is viable.
    pub values: u64,
    /// Marks for no value, such as `-`, and repeats of `words`. They make the column text, but
    /// are counted apart, so that however many there are, it is known what the other cells are.
    pub placeholders: Candidate,
    /// The first cells without a digit, which may be this file's own marks for no value.
    words: Vec<Word>,
    pub as_boolean: Candidate,
    /// One for each of [`Spellings::number_styles`].
    pub as_number: [Candidate; 2],
    pub numbers: [NumberStats; 2],
    /// One for each of [`ORDERS`].
    pub as_date: [Candidate; 2],
    pub dates: [DateStats; 2],
    /// These two only ever lead to a warning: a number in any style and with any currency sign,
    /// and a date in any order and with any year.
    pub as_amount: Candidate,
    pub as_any_date: Candidate,
}

impl ColumnProfile {
    fn candidates(&mut self) -> [&mut Candidate; 7] {
        let ([point, comma], [day, month]) = (&mut self.as_number, &mut self.as_date);
        [&mut self.as_boolean, point, comma, day, month, &mut self.as_amount, &mut self.as_any_date]
    }

    /// Whether it is text, and needs no warning, whatever cells follow.
    pub fn is_text(&self) -> bool {
        let is_amount = self.as_amount.is_viable() && !self.numbers[0].has_code;
        !is_amount && !self.as_any_date.is_viable() && !self.as_boolean.is_viable()
    }

    /// How many of its values, and of each candidate's misses, were the first of a repeated word.
    pub fn repeated_words(&self) -> u64 {
        self.words.iter().filter(|word| word.is_repeated).count() as u64
    }

    /// Whether it has numbers and nothing else.
    pub fn is_numeric(&self) -> bool {
        self.values > 0 && self.as_number.iter().any(|candidate| candidate.misses == 0)
    }

    /// Whether it has dates and nothing else.
    pub fn is_dates(&self) -> bool {
        self.values > 0 && self.as_date.iter().any(|candidate| candidate.misses == 0)
    }

    /// Whether its numbers are like `1.234`, whose point could also stand between thousands.
    pub fn has_open_point(&self) -> bool {
        self.numbers[0].has_decimal_mark
            && self.numbers[1].has_group_mark
            && self.format_choice().number.is_none()
    }

    /// The number style and the date order that fit more of its cells than the other does.
    pub fn format_choice(&self) -> FormatChoice {
        let better = |pair: &[Candidate; 2]| {
            let [first, second] = pair.each_ref().map(|it| it.misses.min(MAX_MISSES + 1));
            (first != second).then_some(usize::from(second < first))
        };
        FormatChoice { number: better(&self.as_number), date: better(&self.as_date) }
    }

    /// The profile with this choice as the first of each pair of candidates, and the second ruled
    /// out. Those of files with different spellings can then be merged.
    pub fn with_choice(mut self, choice: FormatChoice) -> Self {
        let (number, date) = (choice.number.unwrap_or(0), choice.date.unwrap_or(0));
        (self.numbers, self.dates) = ([self.numbers[number]; 2], [self.dates[date]; 2]);
        for (pair, chosen) in [(&mut self.as_number, number), (&mut self.as_date, date)] {
            pair.swap(0, chosen);
            pair[1] = Candidate { misses: MAX_MISSES + 1, ..pair[0].clone() };
        }
        self
    }

    /// Adds the profile of cells that come later.
    pub fn merge(&mut self, mut later: Self) {
        for word in std::mem::take(&mut later.words) {
            if let Some(own) = self.words.iter_mut().find(|own| own.text == word.text) {
                // Its first occurrence there is one more repeat.
                own.is_repeated = true;
                later.values -= 1;
                later.placeholders.misses += 1;
                for candidate in later.candidates().into_iter().filter(|it| it.is_viable()) {
                    candidate.misses = candidate.misses.saturating_sub(1);
                }
            } else if self.words.len() < MAX_WORDS {
                self.words.push(word);
            }
        }
        self.placeholders.merge(&mut later.placeholders);
        self.values += later.values;
        for (own, later) in self.candidates().into_iter().zip(later.candidates()) {
            own.merge(later);
        }
        for choice in 0..2 {
            self.numbers[choice].merge(&later.numbers[choice]);
            self.dates[choice].merge(&later.dates[choice]);
        }
    }

    /// Corrects the examples' files or lines, once it is known what precedes them.
    pub fn place(&mut self, place: impl Fn(&mut Example)) {
        self.placeholders.first_miss.iter_mut().for_each(|it| place(it));
        self.candidates()
            .into_iter()
            .flat_map(|candidate| &mut candidate.first_miss)
            .for_each(|it| place(it));
    }

    /// Takes in one column of a chunk. `line` gives the line of a row.
    pub fn observe(
        &mut self,
        cells: &impl Cells,
        column: usize,
        spellings: &Spellings,
        line: impl Fn(usize) -> u64,
    ) {
        let mut row = 0;
        while row < cells.rows() && !self.is_text() {
            if !self.as_boolean.is_viable() && !self.as_any_date.is_viable() {
                row = self.observe_integers(cells, column, row, spellings);
                row = self.observe_decimals(cells, column, row, spellings);
            } else if !self.as_boolean.is_viable() && !self.as_amount.is_viable() {
                row = self.observe_iso_dates(cells, column, row, spellings);
            }
            if let [word] = &self.words[..]
                && self.values == 1
                && word.is_repeated
            {
                // A column of one constant word stays viable to its end, so it needs a fast path.
                let other = cells.visit(column, row..cells.rows(), |cell| {
                    cell.text().is_empty() || cell.text() == &*word.text
                });
                row = other.unwrap_or(cells.rows());
            }
            let stretch = row..cells.rows().min(row + GENERAL_RUN);
            cells.visit(column, stretch, |cell| {
                self.observe_cell(cell, spellings, || line(row));
                row += 1;
                true
            });
        }
    }

    /// Takes in the plain integers from `row` on, and returns the row of the first other cell.
    fn observe_integers(
        &mut self,
        cells: &impl Cells,
        column: usize,
        row: usize,
        spellings: &Spellings,
    ) -> usize {
        let (mut count, mut greatest) = (0, 0);
        let other = cells.visit(column, row..cells.rows(), |cell| {
            let Some(value) = number::short_integer(cell) else { return cell.text().is_empty() };
            (count, greatest) = (count + 1, value.abs().max(greatest));
            true
        });
        if count > 0 {
            self.values += count;
            self.observe_number(greatest.to_string().as_bytes(), spellings);
        }
        other.unwrap_or(cells.rows())
    }

    /// The same for short numbers with or without a fraction, once only one style is left.
    fn observe_decimals(
        &mut self,
        cells: &impl Cells,
        column: usize,
        row: usize,
        spellings: &Spellings,
    ) -> usize {
        let choice = match self.as_number.each_ref().map(Candidate::is_viable) {
            [true, false] => 0,
            [false, true] => 1,
            _ => return row,
        };
        let decimal = spellings.number_styles()[choice].decimal;
        let (mut count, mut most) = (0, (0, 0));
        let other = cells.visit(column, row..cells.rows(), |cell| {
            let digits = number::short_digits(cell, decimal);
            let Some((whole, scale)) = digits else { return cell.text().is_empty() };
            (count, most) = (count + 1, (whole.max(most.0), scale.max(most.1)));
            true
        });
        if count > 0 {
            self.values += count;
            self.numbers[choice].merge(&NumberStats::of_digits(most.0, most.1));
        }
        other.unwrap_or(cells.rows())
    }

    /// The same for dates and times in the form of ISO 8601, which need no order.
    fn observe_iso_dates(
        &mut self,
        cells: &impl Cells,
        column: usize,
        row: usize,
        spellings: &Spellings,
    ) -> usize {
        if spellings.formats.is_given() {
            return row;
        }
        let (mut count, mut seen) = (0, DateStats::default());
        let other = cells.visit(column, row..cells.rows(), |cell| {
            let Some(date) = DateTime::iso(cell.text()) else { return cell.text().is_empty() };
            count += 1;
            seen.merge(&DateStats::of(date));
            true
        });
        self.values += count;
        self.dates.iter_mut().for_each(|dates| dates.merge(&seen));
        other.unwrap_or(cells.rows())
    }

    fn observe_cell(&mut self, cell: Cell, spellings: &Spellings, line: impl Fn() -> u64) {
        let text = cell.text().trim_ascii();
        if spellings.is_null(text) {
            return;
        }
        let mut known = None;
        let miss = &mut || Example {
            file: 0,
            line: Some(*known.get_or_insert_with(&line)),
            excerpt: excerpt(text),
        };
        // Nearly all numbers and dates end in a digit, and no mark does.
        if !text[text.len() - 1].is_ascii_digit() && self.observe_word(text) {
            return self.placeholders.record(false, miss);
        }
        self.values += 1;
        if self.as_boolean.is_viable() {
            self.as_boolean.record(boolean(text).is_some(), miss);
        }
        if self.as_amount.is_viable() {
            let fits = self.observe_number(text, spellings);
            self.as_number
                .iter_mut()
                .zip(fits)
                .for_each(|(candidate, fits)| candidate.record(fits, miss));
            let is_amount = |style| Number::parse(number::strip_units(text), style).is_some();
            let any_style = || Spellings::default().number_styles().into_iter().any(is_amount);
            self.as_amount.record(fits.contains(&true) || any_style(), miss);
        }
        if self.as_any_date.is_viable() {
            let read = |order| DateTime::parse(text, Some(order), &spellings.formats);
            let day_first = read(ORDERS[0]);
            let dates =
                [day_first, day_first.filter(|it| !it.needs_order).or_else(|| read(ORDERS[1]))];
            for (choice, date) in dates.into_iter().enumerate() {
                self.as_date[choice].record(date.is_some(), miss);
                self.dates[choice].merge(&date.map(DateStats::of).unwrap_or_default());
            }
            self.as_any_date.record(dates != [None; 2] || resembles_date(text), miss);
        }
    }

    /// Whether `text` is a mark for no value: a usual one, or a word that has come before.
    fn observe_word(&mut self, text: &[u8]) -> bool {
        if let Some(word) = self.words.iter_mut().find(|word| *word.text == *text) {
            word.is_repeated = true;
            return true;
        } else if is_placeholder(text) {
            return true;
        }
        // A column of only a few categories must soon be known as text, so a second word counts
        // only once there has been a number or a date.
        let has_typed = self.values > self.as_amount.misses.min(self.as_any_date.misses);
        let has_room = self.words.is_empty() || (has_typed && self.words.len() < MAX_WORDS);
        if has_room && is_word(text) {
            self.words.push(Word { text: text.into(), is_repeated: false });
        }
        false
    }

    /// Whether `text` is a number in each style.
    fn observe_number(&mut self, text: &[u8], spellings: &Spellings) -> [bool; 2] {
        let styles = spellings.number_styles();
        [0, 1].map(|choice| {
            let is_viable = self.as_number[choice].is_viable();
            let facts = is_viable.then(|| NumberStats::of_cell(text, styles[choice])).flatten();
            facts.inspect(|facts| self.numbers[choice].merge(facts)).is_some()
        })
    }
}

/// Whether a cell is short, and no number, date or boolean in any spelling.
fn is_word(text: &[u8]) -> bool {
    // Room for a phrase such as "not applicable", in any script.
    const MAX_BYTES: usize = 48;
    text.len() <= MAX_BYTES
        && !text.iter().any(u8::is_ascii_digit)
        && boolean(text).is_none()
        && number::special(text).is_none()
}
