//! One `name = value` line for each column, for rows too wide for a table.

use std::io;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use unicode_width::UnicodeWidthStr;

use super::cell::{Align, write_readable};
use crate::formats::encoder::{Encoder, Sink};
use crate::formats::values::column::Column;
use crate::formats::values::notation::Notation;
use crate::formats::values::printable::printable;

pub(crate) struct Line {
    labels: Vec<String>,
    has_rows: bool,
}

impl Line {
    pub fn new(schema: &Schema) -> Self {
        let names: Vec<_> = schema.fields().iter().map(|field| printable(field.name())).collect();
        let width = names.iter().map(|name| name.width()).max().unwrap_or(0);
        let labels = names.iter().map(|name| Align::Right.pad(name, width) + " = ").collect();
        Self { labels, has_rows: false }
    }
}

impl Encoder for Line {
    fn write(&mut self, batch: &RecordBatch, sink: &mut Sink<'_>) -> io::Result<()> {
        let columns = Column::all(batch)?;
        let mut text = String::new();
        for row in 0..batch.num_rows() {
            if std::mem::replace(&mut self.has_rows, true) {
                sink.end_line()?;
            }
            for (label, column) in self.labels.iter().zip(&columns) {
                text.clear();
                write_readable(Notation::READABLE, column.get(row), &mut text)?;
                sink.text.push_str(label);
                sink.text.push_str(&printable(&text));
                sink.end_line()?;
            }
        }
        Ok(())
    }
}
