//! Type inference: from the profiles of a table's columns to their types and spellings.

use super::number::{Grouping, MAX_DIGITS, NumberStyle};
use super::parser::ColumnParser;
use super::profile::{
    Candidate, ColumnProfile, DateStats, Example, FormatChoice, MAX_MISSES, NumberStats, ORDERS,
};
use super::scalar_type::ScalarType;
use super::spellings::Spellings;

#[derive(Debug, Clone, PartialEq)]
pub struct Inference {
    pub column: ColumnParser,
    /// What the user should be told about it.
    pub warning: Option<TypeWarning>,
    /// Whether the cells are all NULL or ambiguous, so that more of them might decide.
    pub is_undecided: bool,
    /// Whether the cells leave open which mark is the decimal one, or whether the day comes first.
    pub is_ambiguous: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct TypeWarning {
    pub text: String,
    /// The cell that shows it.
    pub cell: Example,
}

/// Infers the type of each of a table's columns. `forced` has the types that the user chose.
pub fn infer_types(
    profiles: &[ColumnProfile],
    forced: &[Option<ScalarType>],
    spellings: &Spellings,
    delimiter: Option<u8>,
) -> Vec<Inference> {
    let has_commas = |it: &ColumnProfile| it.as_number[0].misses > 0 && it.as_number[1].misses == 0;
    let has_points = |it: &ColumnProfile| it.as_number[1].misses > 0 && it.as_number[0].misses == 0;
    let inference = TypeInference {
        spellings,
        has_decimal_commas: profiles.iter().any(has_commas),
        may_have_decimal_commas: delimiter == Some(b';') && !profiles.iter().any(has_points),
    };
    profiles.iter().zip(forced).map(|(profile, &forced)| inference.infer(profile, forced)).collect()
}

struct TypeInference<'a> {
    spellings: &'a Spellings,
    /// In some column of the table.
    has_decimal_commas: bool,
    may_have_decimal_commas: bool,
}

impl TypeInference<'_> {
    fn infer(&self, profile: &ColumnProfile, forced: Option<ScalarType>) -> Inference {
        let column = ColumnParser {
            kind: ScalarType::Text,
            is_forced: forced.is_some(),
            style: NumberStyle::PLAIN,
            order: None,
            spellings: self.spellings.clone(),
        };
        let mut inference =
            Inference { column, warning: None, is_undecided: false, is_ambiguous: false };
        if let Some(kind) = forced {
            self.force(profile, kind, &mut inference);
        } else if profile.values == 0 {
            inference.is_undecided = true;
        } else if profile.placeholders.misses > 0 {
            inference.warning = near_miss(profile);
        } else if profile.as_boolean.misses == 0 {
            inference.column.kind = ScalarType::Boolean;
        } else if profile.is_dates() {
            // Dates come first, as a `dateformat` may ask for `20240425`.
            as_dates(profile, &mut inference);
        } else if profile.is_numeric() {
            self.as_numbers(profile, &mut inference);
        } else {
            inference.warning = near_miss(profile);
        }
        inference
    }

    /// The spelling of a chosen type is still inferred. An ambiguous cell is refused when it is read.
    fn force(&self, profile: &ColumnProfile, kind: ScalarType, inference: &mut Inference) {
        let column = &mut inference.column;
        column.kind = kind;
        let [point, comma] = profile.as_number.each_ref().map(|candidate| candidate.misses);
        let styles = self.spellings.number_styles();
        column.style = styles[usize::from(comma < point)];
        let is_whole = matches!(kind, ScalarType::Integer { .. });
        let is_plain_only =
            point == comma && styles[0] != styles[1] && profile.numbers[0].has_group_mark;
        if is_plain_only && !is_whole {
            column.style = NumberStyle::PLAIN;
        }
        let [day, month] = profile.as_date.each_ref().map(|candidate| candidate.misses);
        column.order = (day != month).then_some(ORDERS[usize::from(month < day)]);
        inference.is_ambiguous = match kind {
            ScalarType::Date | ScalarType::Timestamp { .. } => {
                day == month && profile.dates[0].needs_order
            }
            ScalarType::Float { .. } | ScalarType::Decimal { .. } => is_plain_only,
            _ => false,
        };
    }

    fn as_numbers(&self, profile: &ColumnProfile, inference: &mut Inference) {
        const SETTLE: &str = "set decimal or thousands";
        let styles = self.spellings.number_styles();
        let choice = usize::from(profile.as_number[0].misses > 0);
        let (numbers, mut style) = (profile.numbers[choice], styles[choice]);
        let fits_both = styles[0] != styles[1] && profile.as_number.iter().all(|it| it.misses == 0);
        let has_open_point = fits_both && numbers.has_decimal_mark;
        let is_serial = !numbers.has_amount && self.spellings.grouping.is_none();
        if numbers.has_code || !numbers.has_digits {
            return;
        }
        if (fits_both && numbers.has_group_mark) || (has_open_point && self.has_decimal_commas) {
            inference.is_ambiguous = true;
            let why = "its point or comma may mark decimals or thousands";
            return inference.leave_undecided(profile, format!("kept as text, as {why}; {SETTLE}"));
        }
        if is_serial && self.spellings.decimal.is_none() {
            let why = "its groups of digits may be a code";
            return inference.leave_undecided(profile, format!("kept as text, as {why}; {SETTLE}"));
        }
        if has_open_point && self.may_have_decimal_commas {
            inference.is_ambiguous = true;
            let text = format!("its points were taken to mark decimals, not thousands; {SETTLE}");
            inference.leave_undecided(profile, text);
        }
        if !numbers.has_groups && self.spellings.grouping.is_none() {
            style.grouping = Grouping::None;
        }
        inference.column.style = style;
        match numbers.kind() {
            Some(kind) => inference.column.kind = kind,
            None if numbers.has_decimal_mark || numbers.beyond_decimal => {
                let text = "kept as text, as no number type holds all its digits; set types";
                inference.warning = of_column(profile, text.into());
            }
            None => {}
        }
    }
}

impl NumberStats {
    /// The plainest type that keeps every digit.
    pub fn kind(&self) -> Option<ScalarType> {
        let is_whole = !self.has_decimal_mark && !self.beyond_decimal;
        if !self.beyond_integer {
            Some(ScalarType::BIGINT)
        } else if !is_whole && !self.beyond_double {
            Some(ScalarType::DOUBLE)
        } else {
            let fits = !self.beyond_decimal && self.whole_digits + self.scale <= MAX_DIGITS;
            fits.then_some(ScalarType::Decimal {
                precision: MAX_DIGITS as u8,
                scale: self.scale as u8,
            })
        }
    }
}

fn as_dates(profile: &ColumnProfile, inference: &mut Inference) {
    let choice = usize::from(profile.as_date[0].misses > 0);
    let DateStats { has_time, with_zone, without_zone, needs_order, has_nanos, beyond_nanos } =
        profile.dates[choice];
    if needs_order && profile.as_date.iter().all(|candidate| candidate.misses == 0) {
        inference.is_ambiguous = true;
        let text = "kept as text, as either the day or the month may come first; \
                    set dateformat, such as '%d/%m/%Y'";
        inference.leave_undecided(profile, text.into());
    } else if with_zone && without_zone {
        let text = "kept as text, as only some of its times have a zone; set types";
        inference.warning = of_column(profile, text.into());
    } else if has_nanos && beyond_nanos {
        let text = "kept as text, as no timestamp holds both its years and its nanoseconds";
        inference.warning = of_column(profile, text.into());
    } else {
        inference.column.order = needs_order.then_some(ORDERS[choice]);
        let timestamp = ScalarType::Timestamp { has_nanos, has_zone: with_zone };
        inference.column.kind = if has_time { timestamp } else { ScalarType::Date };
    }
}

impl ColumnParser {
    /// The same parser, for cells of this profile that are spelt as `choice` says.
    pub fn with_choice(mut self, profile: &ColumnProfile, choice: FormatChoice) -> Self {
        let (number, date) = (choice.number.unwrap_or(0), choice.date);
        self.style = self.spellings.number_styles()[number];
        if !profile.numbers[number].has_groups && self.spellings.grouping.is_none() {
            self.style.grouping = Grouping::None;
        }
        self.order = date.map(|date| ORDERS[date]);
        self
    }
}

impl Inference {
    fn leave_undecided(&mut self, profile: &ColumnProfile, text: String) {
        (self.warning, self.is_undecided) = (of_column(profile, text), true);
    }
}

/// A warning about a column of numbers or dates as a whole, shown by its first value.
pub fn of_column(profile: &ColumnProfile, text: String) -> Option<TypeWarning> {
    let cell = *profile.as_boolean.first_miss.clone()?;
    Some(TypeWarning { text: format!("{text} (its first value is {})", cell.excerpt), cell })
}

/// The first cell that keeps a column from being numbers, dates or booleans, if few do other than
/// placeholders.
fn near_miss(profile: &ColumnProfile) -> Option<TypeWarning> {
    let marks = profile.repeated_words();
    let values = profile.values - marks;
    let is_near = |candidate: &Candidate| {
        // A tenth of the cells, or two in a short column, but never more than half.
        let few = (values / 10).max(2).min(values / 2);
        values > 0 && candidate.misses <= (few + marks).min(MAX_MISSES)
    };
    fn best(candidates: &[Candidate; 2]) -> &Candidate {
        // Counting stops at `MAX_MISSES`. Beyond it, the candidate whose first miss is later wins.
        let held_out = |it: &Candidate| it.first_miss.as_ref().map(|miss| (miss.file, miss.line));
        let rank = |it: &&Candidate| (it.misses.min(MAX_MISSES), std::cmp::Reverse(held_out(it)));
        candidates.iter().min_by_key(rank).unwrap_or(&candidates[0])
    }
    let is_numeric =
        profile.numbers.iter().any(|it| it.has_digits) || profile.as_amount.misses == 0;
    let (candidate, what, kind) = if is_near(&profile.as_any_date) {
        (best(&profile.as_date), "a date like the others", ScalarType::Date)
    } else if is_near(&profile.as_amount) && is_numeric && !profile.numbers[0].has_code {
        (best(&profile.as_number), "a plain number", ScalarType::DOUBLE)
    } else if is_near(&profile.as_boolean) {
        (&profile.as_boolean, "true or false", ScalarType::Boolean)
    } else {
        return None;
    };
    let firsts = [candidate, &profile.placeholders].into_iter().flat_map(|it| &it.first_miss);
    let cell = Example::clone(firsts.min_by_key(|it| (it.file, it.line.unwrap_or(u64::MAX)))?);
    let options = kind.spelling_options();
    let text =
        format!("kept as text, as {} is not {what}; mend it, or set {options}", cell.excerpt);
    Some(TypeWarning { text, cell })
}
