//! JSON: an object for each row, in one array or one to a line.

use std::io;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;

use crate::formats::encoder::Sink;
use crate::formats::row_encoder::RowFormat;
use crate::formats::values::column::Column;
use crate::formats::values::names::unique_names;
use crate::formats::values::notation::{Notation, write_json_string};

pub(crate) struct Json {
    /// What goes before each column's value: `"a":`, `,"b":` and so on.
    keys: Vec<String>,
    in_array: bool,
}

impl Json {
    pub fn lines(schema: &Schema) -> Self {
        let key = |(index, name): (usize, String)| {
            let mut key = String::from(if index == 0 { "" } else { "," });
            write_json_string(&name, &mut key);
            key + ":"
        };
        let keys = unique_names(schema.fields()).into_iter().enumerate().map(key).collect();
        Self { keys, in_array: false }
    }

    pub fn array(schema: &Schema) -> Self {
        Self { in_array: true, ..Self::lines(schema) }
    }
}

impl RowFormat for Json {
    fn write_rows(
        &self,
        batch: &RecordBatch,
        is_first: bool,
        sink: &mut Sink<'_>,
    ) -> io::Result<()> {
        let columns = Column::all(batch)?;
        for row in 0..batch.num_rows() {
            if self.in_array {
                sink.text.push(if is_first && row == 0 { '[' } else { ',' });
                sink.end_line()?;
            }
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

    fn ending(&self, has_rows: bool) -> &'static str {
        match (self.in_array, has_rows) {
            (false, _) => "",
            (true, true) => "\n]\n",
            (true, false) => "[]\n",
        }
    }
}
