//! One CSV file that has been opened, and the messages that both opening and scanning it may give.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use arrow::datatypes::{Field, Schema, SchemaRef};

use super::delimited::{CsvError, Footer, SniffOptions, Sniffed};
use super::options::CsvOptions;
use crate::error::FileError;
use crate::formats::text::encoding::Charset;
use crate::formats::text::parser::ColumnParser;
use crate::formats::text::value_type::ValueType;
use crate::storage::input::Input;

pub(crate) const EMPTY_ROWS: &str = "empty rows were skipped; skip_empty => false keeps them";
pub(super) const COMMENTS: &str =
    "lines that start with # and are no rows were skipped; set comment to '#', or to '' for none";

#[derive(Debug)]
pub(crate) struct CsvFile {
    pub input: Input,
    pub sniffed: Sniffed,
    /// For each column. Where the type is not a scalar, the parser reads text, to be converted.
    pub parsers: Vec<ColumnParser>,
    pub types: Vec<ValueType>,
    pub schema: SchemaRef,
    /// The code page, if any, once a scan has found that the file is not the UTF-8 it seemed.
    pub(super) late_charset: OnceLock<Option<Charset>>,
    /// The options with which to look for a footer, if that was left until a row does not fit.
    pub(super) footer_search: Option<Box<SniffOptions>>,
    pub(super) has_warned_of_empty_rows: AtomicBool,
    pub(super) has_warned_of_comments: AtomicBool,
}

impl CsvFile {
    pub(super) fn new(
        input: Input,
        sniffed: Sniffed,
        (parsers, types): (Vec<ColumnParser>, Vec<ValueType>),
        options: &CsvOptions,
    ) -> Self {
        let field = |(name, column): (_, &ValueType)| Field::new(name, column.data_type(), true);
        let fields: Vec<_> = sniffed.layout.names.iter().zip(&types).map(field).collect();
        let is_known = sniffed.skipped.empty.count > 0 || options.sniff.skip_empty.is_some();
        let may_have_footer = options.sniff.skip_footer.is_none() && !options.sniff.null_padding;
        let is_end_unseen = sniffed.is_compressed && sniffed.counts.is_none();
        Self {
            footer_search: (may_have_footer && is_end_unseen).then(|| options.sniff.clone().into()),
            has_warned_of_empty_rows: is_known.into(),
            has_warned_of_comments: (sniffed.skipped.comments.count > 0).into(),
            late_charset: OnceLock::new(),
            schema: Arc::new(Schema::new(fields)),
            input,
            sniffed,
            parsers,
            types,
        }
    }

    /// The columns whose cells decide, under `ignore_errors`, whether a row is dropped. They are
    /// read whichever columns a query wants, so that every query sees the same rows.
    pub(super) fn checked_columns(&self) -> impl Iterator<Item = usize> {
        let is_checked =
            |&at: &usize| self.parsers[at].is_forced && self.types[at] != ValueType::TEXT;
        (0..self.types.len()).filter(|_| self.sniffed.layout.ignore_errors).filter(is_checked)
    }
}

pub(super) fn located(input: &Input, found: CsvError) -> FileError {
    let mut error = input.error(found.cause).on_line(found.line);
    error.column = found.column;
    error
}

pub(super) fn guessed_encoding(charset: Charset) -> String {
    format!("not UTF-8, so read as {}; set encoding if that is wrong", charset.name())
}

pub(crate) fn skipped_footer(footer: &Footer) -> String {
    let (lines, first) = (lines_were(footer.lines), &footer.excerpt);
    format!(
        "the last {lines} skipped as a footer ({first}); set skip_footer => false to change that"
    )
}

pub(crate) fn lines_were(count: u64) -> String {
    if count == 1 { "line was".to_owned() } else { format!("{count} lines were") }
}
