//! CSV and TSV, quoted as RFC 4180 has it.

use std::io;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;

use crate::formats::values::column::{Column, Value};
use crate::formats::values::notation::Notation;
use crate::formats::writer::{Layout, Sink, refusal};
use crate::formats::{WriteOptions, printable};

pub(crate) struct Delimited {
    delimiter: u8,
    /// Whether the delimiter can occur in a number or a date, as `.` and `-` can.
    delimiter_in_scalars: bool,
    escape_formulas: bool,
    terminal: bool,
}

impl Delimited {
    pub fn start(
        schema: &Schema,
        usual_delimiter: char,
        options: &WriteOptions,
        out: &mut String,
    ) -> io::Result<Self> {
        let delimiter = options.delimiter.unwrap_or(usual_delimiter);
        if !delimiter.is_ascii() || matches!(delimiter, '"' | '\n' | '\r') {
            return Err(refusal(format!("{delimiter:?} cannot separate fields")));
        }
        let layout = Self {
            delimiter: delimiter as u8,
            delimiter_in_scalars: !matches!(delimiter, ',' | '\t' | ';' | '|'),
            escape_formulas: options.escape_formulas,
            terminal: options.terminal,
        };
        if options.header {
            for (index, field) in schema.fields().iter().enumerate() {
                layout.separate(index, out);
                layout.write_text(field.name(), out);
            }
            out.push('\n');
        }
        Ok(layout)
    }

    fn separate(&self, index: usize, out: &mut String) {
        if index > 0 {
            out.push(char::from(self.delimiter));
        }
    }

    fn write_text(&self, text: &str, out: &mut String) {
        let guard = if self.escape_formulas && is_formula(text) { "'" } else { "" };
        if self.terminal {
            self.write_field(guard, &printable(text), out);
        } else {
            self.write_field(guard, text, out);
        }
    }

    fn write_field(&self, prefix: &str, text: &str, out: &mut String) {
        if !self.needs_quotes(text) {
            out.push_str(prefix);
            out.push_str(text);
            return;
        }
        out.push('"');
        out.push_str(prefix);
        for piece in text.split_inclusive('"') {
            out.push_str(piece);
            if piece.ends_with('"') {
                out.push('"');
            }
        }
        out.push('"');
    }

    /// Quotes also tell empty text from NULL, and keep outer white space from being trimmed.
    fn needs_quotes(&self, text: &str) -> bool {
        let is_special = |byte| (byte == self.delimiter) | matches!(byte, b'"' | b'\n' | b'\r');
        matches!(text.as_bytes(), [] | [..=b' ', ..] | [.., ..=b' '])
            || text.bytes().fold(false, |found, byte| found | is_special(byte))
    }
}

impl Layout for Delimited {
    fn write(&mut self, batch: &RecordBatch, sink: &mut Sink<'_>) -> io::Result<()> {
        let columns = Column::all(batch)?;
        let mut unquoted = String::new();
        for row in 0..batch.num_rows() {
            for (index, column) in columns.iter().enumerate() {
                self.separate(index, sink.text);
                match column.get(row) {
                    // Readers skip a line that is blank or only separators, which would lose the row.
                    Value::Null if index == 0 && is_all_null(&columns, row) => {
                        sink.text.push_str("\"\"");
                    }
                    Value::Null => {}
                    Value::Text(text) => self.write_text(text, sink.text),
                    Value::Literal(spell, row) | Value::Spelled(spell, row)
                        if !self.delimiter_in_scalars =>
                    {
                        spell(row, sink.text)?;
                    }
                    value => {
                        unquoted.clear();
                        Notation::JSON.write_bare(value, &mut unquoted)?;
                        self.write_field("", &unquoted, sink.text);
                    }
                }
            }
            sink.end_line()?;
        }
        Ok(())
    }
}

fn is_all_null(columns: &[Column<'_>], row: usize) -> bool {
    columns.iter().all(|column| matches!(column.get(row), Value::Null))
}

/// Spreadsheets look past leading white space, and some take the full-width signs too.
fn is_formula(text: &str) -> bool {
    text.starts_with(['\t', '\r'])
        || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}
