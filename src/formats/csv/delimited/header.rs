//! Header detection: whether a table's first row names the columns below it.

use std::ops::Range;

use super::sample::{CellClass, SampleRow};

/// Numbers within about a factor of four of a year. Above such values, a year may be just one more of them.
const NEAR_YEARS: Range<i64> = 500..10_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum HeaderGuess {
    /// It has a word above a column of numbers, dates or booleans, or years above other numbers.
    Certain,
    /// It has years at odd intervals, above numbers of about their size.
    MaybeYears,
    /// It is all words.
    Assumed,
    /// It has one number, which may be a year, above numbers of another size.
    MaybeNot,
    No,
}

impl HeaderGuess {
    pub fn of(lines: &[SampleRow]) -> Self {
        let [first, body @ ..] = lines else { return Self::No };
        // A line that is only one cell may be a footer, which says nothing about the columns.
        let is_row = |line: &&SampleRow| line.fields > 1 || first.fields == 1;
        let below = |at: usize| {
            let classes = body.iter().filter(is_row).filter_map(move |line| line.classes.get(at));
            classes.copied().filter(|class| class.has_value())
        };
        let all_below = |at: usize, is_so: fn(CellClass) -> bool| {
            below(at).next().is_some() && below(at).all(is_so)
        };
        let cells = || first.classes.iter().copied().enumerate();
        let stands_out = |(at, class)| match class {
            CellClass::Text => all_below(at, CellClass::is_typed),
            CellClass::Date => all_below(at, |it| matches!(it, CellClass::Number { .. })),
            _ => false,
        };
        if cells().any(stands_out) {
            return Self::Certain;
        } else if first.typed() == 0 {
            let is_gap_in_values =
                |(at, class)| class == CellClass::Placeholder && all_below(at, CellClass::is_typed);
            return if cells().any(is_gap_in_values) { Self::No } else { Self::Assumed };
        }

        let (columns, years): (Vec<_>, Vec<_>) =
            cells().filter_map(|(at, class)| Some((at, class.year()?))).unzip();
        let values = || columns.iter().flat_map(|&at| below(at));
        if years.len() < first.typed() || values().next().is_none() {
            return Self::No;
        }
        let has_no_years = columns.iter().any(|&at| all_below(at, |it| it.year().is_none()));
        let is_near =
            |it| matches!(it, CellClass::Number { whole, .. } if NEAR_YEARS.contains(&whole));
        let is_regular = years.windows(2).all(|it| matches!(it[0].abs_diff(it[1]), 1 | 5 | 10));
        let are_mostly_years = 2 * values().filter_map(CellClass::year).count() >= values().count();
        if years.iter().all(|&year| year == years[0]) {
            let is_unlike = first.filled > years.len() && !values().any(is_near);
            if is_unlike { Self::MaybeNot } else { Self::No }
        } else if (is_regular && has_no_years) || !values().any(is_near) {
            Self::Certain
        } else if are_mostly_years {
            Self::No
        } else {
            Self::MaybeYears
        }
    }

    pub fn is_header(self) -> bool {
        matches!(self, Self::Certain | Self::MaybeYears | Self::Assumed)
    }

    pub fn warning(self) -> Option<&'static str> {
        match self {
            Self::MaybeYears => Some(
                "the first row was taken for a header, as its numbers look like years; \
                 set header to settle that",
            ),
            Self::MaybeNot => Some(
                "the first row was taken for data, though its number may be a year that names \
                 a column; set header to settle that",
            ),
            _ => None,
        }
    }
}
