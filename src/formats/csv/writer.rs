//! CSV and TSV, quoted as RFC 4180 has it unless the options say otherwise.

use std::io;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Schema};
use arrow::util::display::FormatOptions;

use super::plain::PlainDialect;
use crate::formats::encoder::{Sink, refusal};
use crate::formats::output_format::Format;
use crate::formats::row_encoder::RowFormat;
use crate::formats::values::column::{Column, Value};
use crate::formats::values::names::value_type;
use crate::formats::values::notation::Notation;
use crate::formats::values::printable::printable;
use crate::formats::write_options::{CsvOptions, Quoting, TimePatterns, WriteOptions};

pub(crate) struct Csv {
    delimiter: u8,
    /// Besides the delimiter and line breaks, the bytes that call for quotes.
    special: [u8; 3],
    /// Whether no number or date can need quotes, so that they go straight to the output.
    scalars_are_plain: bool,
    /// The dialect, if most text can go there too.
    plain: Option<PlainDialect>,
    escape_formulas: bool,
    terminal: bool,
    options: CsvOptions,
    /// NULL as it is written.
    null_field: String,
}

impl Csv {
    /// Appends the header to `out`.
    pub fn start(schema: &Schema, options: &WriteOptions, out: &mut String) -> io::Result<Self> {
        let usual = if options.format == Format::Tsv { '\t' } else { ',' };
        let (delimiter, csv) = (options.delimiter.unwrap_or(usual), &options.csv);
        let quote = char::from(csv.quote);
        if !delimiter.is_ascii() || [quote, '\n', '\r'].contains(&delimiter) {
            return Err(refusal(format!("{delimiter:?} cannot separate fields")));
        } else if csv.line_end.contains([delimiter, quote]) || matches!(quote, '\n' | '\r') {
            return Err(refusal("the end of a line must differ from the delimiter and the quote"));
        }
        let line_end = csv.line_end.bytes().next().unwrap_or(b'\n');
        let special = [csv.quote, csv.comment.unwrap_or(csv.quote), line_end];
        let is_in_scalars = |byte: u8| byte.is_ascii_alphanumeric() || b" +-.:".contains(&byte);
        let mut format = Self {
            delimiter: delimiter as u8,
            special,
            scalars_are_plain: matches!(csv.quoting, Quoting::Necessary | Quoting::Never)
                && csv.null.is_empty()
                && !special.into_iter().chain([delimiter as u8]).any(is_in_scalars),
            plain: None,
            escape_formulas: options.escape_formulas,
            terminal: options.terminal,
            options: csv.clone(),
            null_field: String::new(),
        };
        let changes_text =
            options.escape_formulas || options.terminal || csv.trim_start || csv.trim_end;
        let is_usual = special.iter().all(|&byte| byte == csv.quote || byte < b' ');
        format.plain = (format.scalars_are_plain && is_usual && !changes_text)
            .then_some(PlainDialect { delimiter: format.delimiter, quote: csv.quote });
        format.null_field = format.null_as_field();
        if options.header {
            for (index, field) in schema.fields().iter().enumerate() {
                format.separate(index, out);
                format.write_text(field.name(), out);
            }
            out.push_str(&csv.line_end);
        }
        Ok(format)
    }

    /// A word for NULL is left bare where it can be, since quotes are what set it apart from text.
    fn null_as_field(&self) -> String {
        let (null, mut field) = (&self.options.null, String::new());
        let is_quoted = match self.options.quoting {
            Quoting::Never => false,
            Quoting::Always | Quoting::NonNumeric if null.is_empty() => true,
            _ => self.has_special(null),
        };
        self.write_field("", null, is_quoted, &mut field);
        field
    }

    fn separate(&self, index: usize, out: &mut String) {
        if index > 0 {
            out.push(char::from(self.delimiter));
        }
    }

    fn write_text(&self, text: &str, out: &mut String) {
        let guard = if self.escape_formulas && is_formula(text) { "'" } else { "" };
        if self.terminal {
            let text = printable(text);
            self.write_field(guard, &text, self.needs_quotes(&text, false), out);
        } else {
            self.write_field(guard, text, self.needs_quotes(text, false), out);
        }
    }

    fn write_field(&self, prefix: &str, text: &str, is_quoted: bool, out: &mut String) {
        if !is_quoted {
            out.push_str(prefix);
            out.push_str(text);
            return;
        }
        let quote = self.options.quote;
        let escape = self.options.escape.unwrap_or(quote);
        out.push(quote.into());
        for part in [prefix, text] {
            let mut written = 0;
            for at in memchr::memchr2_iter(quote, escape, part.as_bytes()) {
                out.push_str(&part[written..at]);
                out.push(escape.into());
                written = at;
            }
            out.push_str(&part[written..]);
        }
        out.push(quote.into());
    }

    /// Quotes also tell text from NULL, and keep outer white space from being trimmed.
    fn needs_quotes(&self, text: &str, is_number: bool) -> bool {
        match self.options.quoting {
            Quoting::Never => false,
            Quoting::Always => true,
            Quoting::NonNumeric if !is_number => true,
            Quoting::Necessary | Quoting::NonNumeric => {
                matches!(text.as_bytes(), [] | [..=b' ', ..] | [.., ..=b' '])
                    || self.has_special(text)
                    || text == self.options.null
            }
        }
    }

    /// It has no early exit, so that it is checked with vector instructions.
    fn has_special(&self, text: &str) -> bool {
        let ([a, b, c], delimiter) = (self.special, self.delimiter);
        let is_special = |byte| {
            (byte == delimiter)
                | (byte == a)
                | (byte == b)
                | (byte == c)
                | matches!(byte, b'\n' | b'\r')
        };
        text.bytes().fold(false, |found, byte| found | is_special(byte))
    }

    fn trimmed<'a>(&self, text: &'a str) -> &'a str {
        let text = if self.options.trim_start { text.trim_start() } else { text };
        if self.options.trim_end { text.trim_end() } else { text }
    }

    /// Readers skip a line that is blank or only separators, so a row of NULLs needs a mark.
    fn needs_mark(&self, columns: &[Column<'_>], row: usize) -> bool {
        self.null_field.is_empty()
            && self.options.quoting != Quoting::Never
            && columns.iter().all(|column| matches!(column.get(row), Value::Null))
    }
}

impl RowFormat for Csv {
    fn write_rows(&self, batch: &RecordBatch, _: bool, sink: &mut Sink<'_>) -> io::Result<()> {
        let arrays = batch.columns().iter().map(|it| with_pattern(it, &self.options.patterns));
        let arrays = arrays.collect::<io::Result<Vec<_>>>()?;
        let columns = arrays.iter().map(|it| Column::new(it)).collect::<io::Result<Vec<_>>>()?;
        let is_number: Vec<_> =
            arrays.iter().map(|array| value_type(array.data_type()).is_numeric()).collect();
        let mut unquoted = String::new();
        let mut write = |index: usize, row: usize, out: &mut String| -> io::Result<()> {
            match columns[index].get(row) {
                Value::Null if index == 0 && self.needs_mark(&columns, row) => {
                    self.write_field("", "", true, out);
                }
                Value::Null => out.push_str(&self.null_field),
                Value::Text(text) => self.write_text(self.trimmed(text), out),
                Value::Literal(format, row) | Value::Formatted(format, row)
                    if self.scalars_are_plain =>
                {
                    let start = out.len();
                    format(row, out)?;
                    // A binary value may be empty.
                    if out.len() == start {
                        self.write_text("", out);
                    }
                }
                value => {
                    unquoted.clear();
                    Notation::JSON.write_bare(value, &mut unquoted)?;
                    let is_quoted = self.needs_quotes(&unquoted, is_number[index]);
                    self.write_field("", &unquoted, is_quoted, out);
                }
            }
            Ok(())
        };
        if let Some(plain) = self.plain.as_ref().filter(|_| !arrays.is_empty()) {
            return plain.write_rows(&arrays, &self.options.line_end, sink, write);
        }
        for row in 0..batch.num_rows() {
            for index in 0..columns.len() {
                self.separate(index, sink.text);
                write(index, row, sink.text)?;
            }
            sink.text.push_str(&self.options.line_end);
            sink.drain_if_full()?;
        }
        Ok(())
    }
}

/// The column as text if there is a pattern for its type, and otherwise as it is.
fn with_pattern(array: &ArrayRef, patterns: &TimePatterns) -> io::Result<ArrayRef> {
    let pattern = match value_type(array.data_type()) {
        DataType::Date32 => &patterns.date32,
        DataType::Date64 => &patterns.date64,
        DataType::Time32(_) | DataType::Time64(_) => &patterns.time,
        DataType::Timestamp(_, None) => &patterns.timestamp,
        DataType::Timestamp(_, Some(_)) => &patterns.zoned_timestamp,
        _ => &None,
    };
    let Some(pattern) = pattern.as_deref() else { return Ok(Arc::clone(array)) };
    let format_options = FormatOptions::new()
        .with_date_format(Some(pattern))
        .with_datetime_format(Some(pattern))
        .with_time_format(Some(pattern))
        .with_timestamp_format(Some(pattern))
        .with_timestamp_tz_format(Some(pattern));
    cast_with_options(array, &DataType::Utf8, &CastOptions { safe: false, format_options })
        .map_err(|_| refusal(format!("a {} cannot be written as '{pattern}'", array.data_type())))
}

/// Spreadsheets look past leading white space, and some take the full-width signs too.
fn is_formula(text: &str) -> bool {
    text.starts_with(['\t', '\r'])
        || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}
