//! One type for a column of several files.
//!
//! The type comes from the cells of all the files, so `7` in one is text if another has `007`. The
//! spelling is each file's own: one may have `2,5` and `25/04/2024`, and the next `1.125` and
//! `04/25/2024`. Only a file that leaves its spelling open follows the others, with a warning.

use super::inference::{Inference, TypeWarning, infer_types, of_column};
use super::parser::ColumnParser;
use super::profile::{ColumnProfile, FormatChoice};
use super::scalar_type::ScalarType;

/// One file's share of a column.
pub struct FileColumn {
    pub profile: ColumnProfile,
    /// What that file shows on its own.
    pub own: Inference,
    /// It goes with the decimal mark, so a file's numbers follow only files with the same one.
    pub delimiter: Option<u8>,
}

/// A parser for each of `files`, all of one type, and what the user should be told.
pub fn merge(mut files: Vec<FileColumn>) -> (Vec<ColumnParser>, Option<TypeWarning>) {
    if files.len() == 1 {
        let own = files.remove(0).own;
        return (vec![own.column], own.warning);
    }
    let mut shown: Vec<_> =
        files.iter().map(|it| (it.delimiter, it.profile.format_choice())).collect();
    shown.sort_unstable();
    shown.dedup();
    let (mut parsers, mut all) = (Vec::new(), ColumnProfile::default());
    let (mut guess, mut ambiguity) = (None, None);
    for FileColumn { profile, own, delimiter } in files {
        let alike = shown.iter().filter(|it| it.0 == delimiter).map(|it| it.1);
        let (mut choice, mut others) = (profile.format_choice(), FormatChoice::agreed(alike));
        others.date = others.date.or(FormatChoice::agreed(shown.iter().map(|it| it.1)).date);
        let follows = match profile.is_dates() {
            true => others.date.is_some(),
            false => others.number.is_some(),
        };
        if own.is_ambiguous && follows {
            choice = others;
            let text = "its spelling is ambiguous, and was taken to be that of the other files; \
                        set decimal or dateformat if that is wrong";
            guess = guess.or_else(|| of_column(&profile, text.into()));
        } else if own.is_ambiguous && own.column.kind == ScalarType::Text {
            ambiguity = ambiguity.or(own.warning);
        } else if own.is_ambiguous {
            guess = guess.or(own.warning);
        } else if profile.has_open_point() && others.number == Some(1) {
            let text = "its points were taken to mark decimals, though other files have decimal \
                        commas; set decimal if that is wrong";
            guess = guess.or_else(|| of_column(&profile, text.into()));
        }
        let is_own = own.column.is_forced && choice == profile.format_choice();
        parsers.push(if is_own { own.column } else { own.column.with_choice(&profile, choice) });
        all.merge(profile.with_choice(choice));
    }
    let Some(first) = parsers.first().filter(|it| !it.is_forced) else { return (parsers, guess) };
    let merged = infer_types(&[all], &[None], &first.spellings, None).remove(0);
    let (kind, warning) = match (merged.column.kind, ambiguity) {
        (ScalarType::Text, _) => (ScalarType::Text, merged.warning),
        (_, Some(ambiguity)) => (ScalarType::Text, Some(ambiguity)),
        (kind, None) => (kind, guess),
    };
    parsers.iter_mut().for_each(|parser| parser.kind = kind);
    (parsers, warning)
}
