//! Telling the user what was guessed or skipped in a table's CSV files.

use std::collections::BTreeMap;

use super::delimited::CsvLayout;
use super::file::{COMMENTS, CsvFile, EMPTY_ROWS, guessed_encoding, lines_were, skipped_footer};
use super::options::CsvOptions;
use crate::error::FileError;

/// What holds for many files is said once.
pub(super) fn layout_warnings(files: &[CsvFile], options: &CsvOptions) -> Vec<FileError> {
    let mut warnings: BTreeMap<String, (FileError, usize)> = BTreeMap::new();
    let mut dropped = Vec::new();
    for CsvFile { input, sniffed, .. } in files {
        let CsvLayout { charset, dialect, skip, has_title, footer, .. } = &*sniffed.layout;
        let mut warn = |text: &str, line| {
            let first = (input.error(text).on_line(line), 0);
            warnings.entry(text.into()).and_modify(|(_, others)| *others += 1).or_insert(first);
        };
        if sniffed.is_charset_guessed && !charset.is_utf8() {
            warn(&guessed_encoding(*charset), None);
        }
        if *has_title {
            let lines = lines_were(*skip);
            warn(&format!("the first {lines} skipped as a title; set skip to change that"), None);
        }
        if let Some(footer) = footer {
            warn(&skipped_footer(footer), None);
        }
        if dialect.quote.is_none() && options.sniff.quote.is_none() {
            warn("its quotes do not pair up, so they were kept; set quote to change that", None);
        }
        sniffed.layout.warnings.iter().for_each(|text| warn(text, None));
        if let Some(total) = &sniffed.total {
            let text = format!("the last row, {}, may be a total; it was kept", total.excerpt);
            warn(&text, total.line);
        }
        let skipped = &sniffed.skipped;
        if skipped.empty.count > 0 && options.sniff.skip_empty.is_none() {
            warn(EMPTY_ROWS, skipped.empty.first_line);
        }
        if skipped.comments.count > 0 {
            warn(COMMENTS, skipped.comments.first_line);
        }
        if skipped.malformed.count > 0 {
            let text = format!("ignore_errors dropped {}", skipped.malformed.describe("row"));
            dropped.push(input.error(text).on_line(skipped.malformed.first_line));
        }
    }
    let once = warnings.into_values().map(|(first, others)| likewise(first, others));
    once.chain(dropped).collect()
}

fn likewise(mut warning: FileError, others: usize) -> FileError {
    if others > 0 {
        warning.cause += &format!(" (likewise in {others} more of the files)");
    }
    warning
}
