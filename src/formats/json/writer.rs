//! JSON: an object for each row, in one array or one to a line.

use std::io;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;

use crate::formats::values::column::Column;
use crate::formats::values::names::unique_names;
use crate::formats::values::notation::{Notation, write_json_string};
use crate::formats::writer::{Layout, Sink};

pub(crate) struct Json {
    /// What goes before each column's value: `"a":`, `,"b":` and so on.
    keys: Vec<String>,
    in_array: bool,
    has_rows: bool,
}

impl Json {
    pub fn lines(schema: &Schema) -> Self {
        let key = |(index, name): (usize, String)| {
            let mut key = String::from(if index == 0 { "" } else { "," });
            write_json_string(&name, &mut key);
            key + ":"
        };
        let keys = unique_names(schema.fields()).into_iter().enumerate().map(key).collect();
        Self { keys, in_array: false, has_rows: false }
    }

    pub fn array(schema: &Schema) -> Self {
        Self { in_array: true, ..Self::lines(schema) }
    }
}

impl Layout for Json {
    fn write(&mut self, batch: &RecordBatch, sink: &mut Sink<'_>) -> io::Result<()> {
        let columns = Column::all(batch)?;
        for row in 0..batch.num_rows() {
            if self.in_array {
                sink.text.push(if self.has_rows { ',' } else { '[' });
                sink.end_line()?;
            }
            self.has_rows = true;
            sink.text.push('{');
            for (key, column) in self.keys.iter().zip(&columns) {
                sink.text.push_str(key);
                Notation::JSON.write(column.get(row), sink.text)?;
            }
            sink.text.push('}');
            if !self.in_array {
                sink.end_line()?;
            }
        }
        Ok(())
    }

    fn finish(&mut self, sink: &mut Sink<'_>) -> io::Result<()> {
        if self.in_array {
            sink.text.push_str(if self.has_rows { "\n]\n" } else { "[]\n" });
        }
        Ok(())
    }
}
