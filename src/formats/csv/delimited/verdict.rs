//! From a column's evidence to its type.

use super::evidence::{Dates, Evidence, MANY_MISSES, Miss, Numbers, ORDERS, Trial};
use super::number::{Grouping, MAX_DIGITS, Style};
use super::{Column, Kind, Spellings};

#[derive(Debug, Clone, PartialEq)]
pub struct Verdict {
    pub column: Column,
    /// What the user should be told about it.
    pub doubt: Option<Doubt>,
    /// Whether more cells might settle what these leave open.
    pub is_open: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Doubt {
    pub text: String,
    /// The cell that shows it.
    pub cell: Miss,
}

/// Decides a table's columns. `forced` has the kinds that the user chose.
pub fn decide(
    evidence: &[Evidence],
    forced: &[Option<Kind>],
    spellings: &Spellings,
    delimiter: Option<u8>,
) -> Vec<Verdict> {
    let has_commas = |it: &Evidence| it.as_number[0].misses > 0 && it.as_number[1].misses == 0;
    let has_points = |it: &Evidence| it.as_number[1].misses > 0 && it.as_number[0].misses == 0;
    let judge = Judge {
        spellings,
        has_decimal_commas: evidence.iter().any(has_commas),
        may_have_decimal_commas: delimiter == Some(b';') && !evidence.iter().any(has_points),
    };
    evidence.iter().zip(forced).map(|(evidence, &forced)| judge.decide(evidence, forced)).collect()
}

struct Judge<'a> {
    spellings: &'a Spellings,
    /// In some column of the table.
    has_decimal_commas: bool,
    may_have_decimal_commas: bool,
}

impl Judge<'_> {
    fn decide(&self, evidence: &Evidence, forced: Option<Kind>) -> Verdict {
        let column = Column {
            kind: Kind::Text,
            is_forced: forced.is_some(),
            style: Style::PLAIN,
            order: None,
            spellings: self.spellings.clone(),
        };
        let mut verdict = Verdict { column, doubt: None, is_open: false };
        if let Some(kind) = forced {
            self.force(evidence, kind, &mut verdict.column);
        } else if evidence.values == 0 {
            verdict.is_open = true;
        } else if evidence.as_boolean.misses == 0 {
            verdict.column.kind = Kind::Boolean;
        } else if evidence.as_date.iter().any(|trial| trial.misses == 0) {
            // Dates come first, as a `dateformat` may ask for `20240425`.
            as_dates(evidence, &mut verdict);
        } else if evidence.is_numeric() {
            self.as_numbers(evidence, &mut verdict);
        } else {
            verdict.doubt = near_miss(evidence);
        }
        verdict
    }

    /// The cells still say how they are spelt. What they leave open is refused when it is read.
    fn force(&self, evidence: &Evidence, kind: Kind, column: &mut Column) {
        column.kind = kind;
        let [point, comma] = evidence.as_number.each_ref().map(|trial| trial.misses);
        let styles = self.spellings.number_styles();
        column.style = styles[usize::from(comma < point)];
        let is_whole = matches!(kind, Kind::Integer { .. });
        if point == comma
            && styles[0] != styles[1]
            && evidence.numbers[0].has_group_mark
            && !is_whole
        {
            column.style = Style::PLAIN;
        }
        let [day, month] = evidence.as_date.each_ref().map(|trial| trial.misses);
        column.order = (day != month).then_some(ORDERS[usize::from(month < day)]);
    }

    fn as_numbers(&self, evidence: &Evidence, verdict: &mut Verdict) {
        const SETTLE: &str = "set decimal or thousands";
        let styles = self.spellings.number_styles();
        let reading = usize::from(evidence.as_number[0].misses > 0);
        let (numbers, mut style) = (evidence.numbers[reading], styles[reading]);
        let fits_both =
            styles[0] != styles[1] && evidence.as_number.iter().all(|it| it.misses == 0);
        let has_open_point = fits_both && numbers.has_decimal_mark;
        let is_serial = !numbers.has_amount && self.spellings.grouping.is_none();
        if numbers.has_code || !numbers.has_digits {
            return;
        }
        if (fits_both && numbers.has_group_mark) || (has_open_point && self.has_decimal_commas) {
            let why = "its point or comma may mark decimals or thousands";
            return verdict.leave_open(evidence, format!("kept as text, as {why}; {SETTLE}"));
        }
        if is_serial && self.spellings.decimal.is_none() {
            let why = "its groups of digits may be a code";
            return verdict.leave_open(evidence, format!("kept as text, as {why}; {SETTLE}"));
        }
        if has_open_point && self.may_have_decimal_commas {
            let text = format!("its points were taken to mark decimals, not thousands; {SETTLE}");
            verdict.leave_open(evidence, text);
        }
        if !numbers.has_groups && self.spellings.grouping.is_none() {
            style.grouping = Grouping::None;
        }
        verdict.column.style = style;
        match numbers.kind() {
            Some(kind) => verdict.column.kind = kind,
            None if numbers.has_decimal_mark || numbers.beyond_decimal => {
                let text = "kept as text, as no number type holds all its digits; set types";
                verdict.doubt = of_column(evidence, text.into());
            }
            None => {}
        }
    }
}

impl Numbers {
    /// The plainest kind that keeps every digit.
    pub fn kind(&self) -> Option<Kind> {
        let is_whole = !self.has_decimal_mark && !self.beyond_decimal;
        if !self.beyond_integer {
            Some(Kind::BIGINT)
        } else if !is_whole && !self.beyond_double {
            Some(Kind::DOUBLE)
        } else {
            let fits = !self.beyond_decimal && self.whole_digits + self.scale <= MAX_DIGITS;
            fits.then_some(Kind::Decimal { precision: MAX_DIGITS as u8, scale: self.scale as u8 })
        }
    }
}

fn as_dates(evidence: &Evidence, verdict: &mut Verdict) {
    let reading = usize::from(evidence.as_date[0].misses > 0);
    let Dates { has_time, with_zone, without_zone, needs_order, is_fine, beyond_fine } =
        evidence.dates[reading];
    if needs_order && evidence.as_date.iter().all(|trial| trial.misses == 0) {
        let text = "kept as text, as either the day or the month may come first; \
                    set dateformat, such as '%d/%m/%Y'";
        verdict.leave_open(evidence, text.into());
    } else if with_zone && without_zone {
        let text = "kept as text, as only some of its times have a zone; set types";
        verdict.doubt = of_column(evidence, text.into());
    } else if is_fine && beyond_fine {
        let text = "kept as text, as no timestamp holds both its years and its nanoseconds";
        verdict.doubt = of_column(evidence, text.into());
    } else {
        verdict.column.order = needs_order.then_some(ORDERS[reading]);
        let timestamp = Kind::Timestamp { is_fine, has_zone: with_zone };
        verdict.column.kind = if has_time { timestamp } else { Kind::Date };
    }
}

impl Verdict {
    fn leave_open(&mut self, evidence: &Evidence, text: String) {
        (self.doubt, self.is_open) = (of_column(evidence, text), true);
    }
}

/// A doubt about a column of numbers or dates as a whole, shown by its first value.
fn of_column(evidence: &Evidence, text: String) -> Option<Doubt> {
    let cell = *evidence.as_boolean.first_miss.clone()?;
    Some(Doubt { text: format!("{text} (its first value is {})", cell.excerpt), cell })
}

/// The first cell that keeps a column from being numbers, dates or booleans, if few do.
fn near_miss(evidence: &Evidence) -> Option<Doubt> {
    let is_near = |trial: &Trial| {
        let few = (evidence.values / 10).max(2).min(evidence.values / 2).min(MANY_MISSES);
        trial.misses <= few
    };
    fn best(trials: &[Trial; 2]) -> &Trial {
        // Counting stops at some point, and then the reading that held out longer is the better.
        let held_out = |it: &Trial| it.first_miss.as_ref().map(|miss| (miss.file, miss.line));
        let rank = |it: &&Trial| (it.misses.min(MANY_MISSES), std::cmp::Reverse(held_out(it)));
        trials.iter().min_by_key(rank).unwrap_or(&trials[0])
    }
    let is_numeric =
        evidence.numbers.iter().any(|it| it.has_digits) || evidence.as_amount.misses == 0;
    let (trial, what, kind) = if is_near(&evidence.as_any_date) {
        (best(&evidence.as_date), "a date like the others", Kind::Date)
    } else if is_near(&evidence.as_amount) && is_numeric && !evidence.numbers[0].has_code {
        (best(&evidence.as_number), "a plain number", Kind::DOUBLE)
    } else if is_near(&evidence.as_boolean) {
        (&evidence.as_boolean, "true or false", Kind::Boolean)
    } else {
        return None;
    };
    let cell = *trial.first_miss.clone()?;
    let options = kind.spelling_options();
    let text =
        format!("kept as text, as {} is not {what}; mend it, or set {options}", cell.excerpt);
    Some(Doubt { text, cell })
}
