//! Warnings about the parts of a layout that the first rows do not bear out beyond doubt.

use super::header::HeaderGuess;
use super::layout::CsvLayout;
use super::options::SniffOptions;
use super::sample::SampleRow;
use super::table::Table;

pub fn warnings(
    lines: &[SampleRow],
    table: &Table,
    layout: &CsvLayout,
    options: &SniffOptions,
) -> Vec<String> {
    let Some([first, rest @ ..]) = lines.get(table.start..) else { return vec![] };
    let is_assumed = table.header_guess == Some(HeaderGuess::Assumed);
    let has_wide_header = table.has_header && table.width > 1;

    // A row that is wrongly taken for a header shows in the columns' names, unless they are given.
    let is_renamed = |(given, own): (&String, &String)| !given.eq_ignore_ascii_case(own);
    let may_hide_row = table.header_guess.is_some_and(HeaderGuess::is_header)
        && (is_assumed || first.typed() > 0)
        && !options.names.is_empty()
        && options.names.iter().zip(&layout.header).all(is_renamed);
    let may_take_two_lines = has_wide_header
        && is_assumed
        && layout.header.iter().skip(1).any(String::is_empty)
        && rest.first().is_some_and(|next| next.typed() == 0 && next.filled == table.width);
    let is_like_first = |line: &SampleRow| {
        line.first_cell == first.first_cell
            && line.classes == first.classes
            && line.text.len() == first.text.len()
    };
    let comments = rest.iter().filter(|line| line.is_comment && table.fits(line)).count();
    let has_comments = layout.guesses_comments && comments > 0 && 2 * comments <= rest.len();
    let is_single_quoted = |line: &SampleRow| matches!(line.first_cell[..], [b'\'', .., b'\'']);
    let has_single_quotes = options.quote.is_none()
        && is_single_quoted(first)
        && rest.iter().all(|line| is_single_quoted(line) || !line.first_cell.starts_with(b"'"));

    let checks = [
        (
            may_hide_row,
            "the first row was taken for a header, and replaced by the given names; \
             set header to settle that",
        ),
        (may_take_two_lines, "the header has a blank name; if it takes two lines, set skip"),
        (
            has_wide_header && rest.iter().any(is_like_first),
            "the header comes again among the rows, and is read as one",
        ),
        (
            has_comments,
            "lines that start with # were read as rows, as they have the table's fields; \
             set comment to '#', or to '' for none",
        ),
        (has_single_quotes, "its single quotes were kept; set quote => '''' to remove them"),
    ];
    let texts = checks.into_iter().filter_map(|(holds, text)| holds.then_some(text));
    let of_header = table.header_guess.and_then(HeaderGuess::warning);
    of_header.into_iter().chain(texts).map(String::from).collect()
}
