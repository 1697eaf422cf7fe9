//! A bar chart. The last column gives the lengths, and the columns before it the labels.

use std::io;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Schema};

use super::cell::{Align, Cell, ELLIPSIS, shown_of, write_readable};
use crate::formats::encoder::{Encoder, Sink, refusal};
use crate::formats::values::column::{Column, Value};
use crate::formats::values::names::{item_type, value_type};
use crate::formats::values::notation::Notation;
use crate::formats::write_options::WriteOptions;

/// The usual width of a terminal, for when there is none to measure.
const DEFAULT_WIDTH: usize = 80;
/// Labels take at most one part in this many of the width, so that the bars have room.
const LABEL_WIDTH_DIVISOR: usize = 3;
/// The end of a bar, in eighths of a character.
const EIGHTHS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];

pub(crate) struct Bar {
    entries: Vec<Entry>,
    total_rows: usize,
    max_rows: usize,
    width: usize,
}

struct Entry {
    label: Cell,
    number: String,
    /// Zero for NULL, NaN and the infinities.
    length: f64,
}

impl Bar {
    pub fn new(schema: &Schema, options: &WriteOptions) -> io::Result<Self> {
        if !schema.fields().last().is_some_and(|last| can_be_drawn(last.data_type())) {
            return Err(refusal(
                "a bar chart needs a number or a frequencies() list as the last column",
            ));
        }
        Ok(Self {
            entries: Vec::new(),
            total_rows: 0,
            max_rows: options.max_rows.unwrap_or(usize::MAX),
            width: options.width.unwrap_or(DEFAULT_WIDTH),
        })
    }

    fn add<'a>(
        &mut self,
        labels: impl Iterator<Item = Value<'a>>,
        value: Value<'_>,
    ) -> io::Result<()> {
        self.total_rows += 1;
        if self.entries.len() == self.max_rows {
            return Ok(());
        }
        let (mut label, mut number) = (String::new(), String::new());
        for part in labels {
            write_readable(Notation::READABLE, part, &mut label)?;
            label.push(' ');
        }
        label.pop();
        Notation::READABLE.write_bare(value, &mut number)?;
        let length = number.parse().ok().filter(|length: &f64| length.is_finite()).unwrap_or(0.0);
        self.entries.push(Entry { label: Cell::label(&label), number, length });
        Ok(())
    }
}

impl Encoder for Bar {
    fn write(&mut self, batch: &RecordBatch, _sink: &mut Sink<'_>) -> io::Result<()> {
        let columns = Column::all(batch)?;
        let Some((last, labels)) = columns.split_last() else { return Ok(()) };
        for row in 0..batch.num_rows() {
            let labels = labels.iter().map(|column| column.get(row));
            let Value::List(pairs, span) = last.get(row) else {
                self.add(labels, last.get(row))?;
                continue;
            };
            for pair in span.rows() {
                if let Value::Struct([(_, values), (_, counts)], at) = pairs.get(pair) {
                    self.add(labels.clone().chain([values.get(at)]), counts.get(at))?;
                }
            }
        }
        Ok(())
    }

    fn finish(&mut self, sink: &mut Sink<'_>) -> io::Result<()> {
        let widest = |width: fn(&Entry) -> usize| self.entries.iter().map(width).max().unwrap_or(0);
        let label_width = widest(|entry| entry.label.width()).min(self.width / LABEL_WIDTH_DIVISOR);
        let number_width = widest(|entry| entry.number.len());
        let room = self.width.saturating_sub(label_width + number_width + 2).max(1) as f64;
        let longest = self.entries.iter().map(|entry| entry.length.abs()).fold(0.0, f64::max);
        for Entry { label, number, length } in &self.entries {
            let label = Align::Left.pad(&label.shortened(label_width), label_width);
            let bar = if *length == 0.0 { String::new() } else { draw(length / longest * room) };
            sink.text.push_str(format!("{label} {number:>number_width$} {bar}").trim_end());
            sink.end_line()?;
        }
        if self.entries.len() < self.total_rows {
            let counts = shown_of(self.entries.len(), self.total_rows, "row");
            sink.text.extend([ELLIPSIS, " ", &counts, "\n"]);
        }
        Ok(())
    }
}

fn can_be_drawn(data_type: &DataType) -> bool {
    match item_type(data_type) {
        Some(DataType::Struct(pair)) => pair.len() == 2 && pair[1].data_type().is_numeric(),
        _ => value_type(data_type).is_numeric(),
    }
}

/// A bar that is `columns` characters long, but never too short to see. A negative one is shaded.
fn draw(columns: f64) -> String {
    if columns < 0.0 {
        return "░".repeat((-columns).ceil() as usize);
    }
    let eighths = ((columns * 8.0).round() as usize).max(1);
    "█".repeat(eighths / 8) + EIGHTHS[eighths % 8]
}
