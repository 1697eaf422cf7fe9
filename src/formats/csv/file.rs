//! One CSV file that has been opened, and the messages that both opening and scanning it may give.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use arrow::datatypes::{Field, Schema, SchemaRef};

use super::delimited::{CsvError, Sniffed};
use super::options::CsvOptions;
use crate::error::FileError;
use crate::formats::text::arrow_type::data_type;
use crate::formats::text::encoding::Charset;
use crate::formats::text::parser::ColumnParser;
use crate::storage::input::Input;

#[derive(Debug)]
pub(crate) struct CsvFile {
    pub input: Input,
    pub sniffed: Sniffed,
    pub columns: Vec<ColumnParser>,
    pub schema: SchemaRef,
    /// The code page, if any, once a scan has found that the file is not the UTF-8 it seemed.
    pub(super) late_charset: OnceLock<Option<Charset>>,
    pub(super) has_warned_of_empty_rows: AtomicBool,
}

impl CsvFile {
    pub(super) fn new(
        input: Input,
        sniffed: Sniffed,
        columns: Vec<ColumnParser>,
        settings: &CsvOptions,
    ) -> Self {
        let field =
            |(name, column): (_, &ColumnParser)| Field::new(name, data_type(column.kind), true);
        let fields: Vec<_> = sniffed.layout.names.iter().zip(&columns).map(field).collect();
        let is_known = sniffed.first_skipped.is_some() || settings.options.skip_empty.is_some();
        Self {
            has_warned_of_empty_rows: is_known.into(),
            late_charset: OnceLock::new(),
            schema: Arc::new(Schema::new(fields)),
            input,
            sniffed,
            columns,
        }
    }
}

pub(super) fn located(input: &Input, found: CsvError) -> FileError {
    let mut error = input.error(found.cause).on_line(found.line);
    error.column = found.column;
    error
}

pub(super) const EMPTY_ROWS: &str = "empty rows were skipped; skip_empty => false keeps them";

pub(super) fn guessed_encoding(charset: Charset) -> String {
    format!("not UTF-8, so read as {}; set encoding if that is wrong", charset.name())
}
