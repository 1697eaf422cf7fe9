//! The boxed table. It keeps only the rows that it will show: the first and the last.

use std::collections::VecDeque;
use std::io;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;

use super::cell::{Align, Cell, ELLIPSIS, shown_of};
use super::fit::{ColumnWidth, Slot, fit};
use crate::formats::encoder::{Encoder, Sink};
use crate::formats::values::column::Column;
use crate::formats::values::names::{type_name, value_type};
use crate::formats::write_options::WriteOptions;

/// With no limit on rows, a new box starts after this many, so that memory stays bounded.
const PAGE_ROWS: usize = 10_000;
/// A table of fewer rows needs no count below it.
const COUNTED_FROM: usize = 10;

const PLAIN: &str = "";
const BOLD: &str = "\x1b[1m";
const DIM: &str = "\x1b[2m";
const RESET: &str = "\x1b[0m";

type Row = Vec<Cell>;

pub(crate) struct Table {
    options: WriteOptions,
    names: Row,
    types: Row,
    is_number: Vec<bool>,
    head: Vec<Row>,
    tail: VecDeque<Row>,
    total_rows: usize,
}

impl Table {
    pub fn new(schema: &Schema, options: &WriteOptions) -> Self {
        let fields = || schema.fields().iter();
        Self {
            options: options.clone(),
            names: fields().map(|field| Cell::label(field.name())).collect(),
            types: fields().map(|field| Cell::label(&type_name(field.data_type()))).collect(),
            is_number: fields().map(|field| value_type(field.data_type()).is_numeric()).collect(),
            head: Vec::new(),
            tail: VecDeque::new(),
            total_rows: 0,
        }
    }

    fn shown_rows(&self) -> usize {
        self.total_rows.min(self.options.max_rows.unwrap_or(usize::MAX))
    }

    fn column_width(&self, index: usize) -> ColumnWidth {
        let rows = self.head.iter().chain(&self.tail);
        let values = rows.map(|row| row[index].width()).max().unwrap_or(0);
        let heading = self.names[index].width().max(self.types[index].width());
        ColumnWidth {
            preferred: if self.options.header { values.max(heading) } else { values },
            minimum: if self.is_number[index] { values.max(1) } else { 1 },
        }
    }

    /// Draws the rows that are held, and says how many columns fitted.
    fn draw(&self, sink: &mut Sink<'_>) -> io::Result<usize> {
        let widths: Vec<_> = (0..self.names.len()).map(|index| self.column_width(index)).collect();
        let slots = fit(&widths, self.options.width);
        self.draw_rule(&slots, ["┌", "┬", "┐"], sink)?;
        if self.options.header {
            self.draw_row(&slots, &self.names, BOLD, sink)?;
            self.draw_row(&slots, &self.types, DIM, sink)?;
            if self.total_rows > 0 {
                self.draw_rule(&slots, ["├", "┼", "┤"], sink)?;
            }
        }
        self.head.iter().try_for_each(|row| self.draw_row(&slots, row, PLAIN, sink))?;
        if self.shown_rows() < self.total_rows {
            let marks: Row = self.names.iter().map(|_| Cell::label(ELLIPSIS)).collect();
            self.draw_row(&slots, &marks, DIM, sink)?;
        }
        self.tail.iter().try_for_each(|row| self.draw_row(&slots, row, PLAIN, sink))?;
        self.draw_rule(&slots, ["└", "┴", "┘"], sink)?;
        Ok(slots.iter().filter(|slot| **slot != Slot::Gap).count())
    }

    fn draw_rule(
        &self,
        slots: &[Slot],
        [left, middle, right]: [&str; 3],
        sink: &mut Sink<'_>,
    ) -> io::Result<()> {
        let strokes: Vec<_> = slots.iter().map(|slot| "─".repeat(slot.width() + 2)).collect();
        self.paint(DIM, &format!("{left}{}{right}", strokes.join(middle)), sink.text);
        sink.end_line()
    }

    fn draw_row(
        &self,
        slots: &[Slot],
        row: &[Cell],
        style: &str,
        sink: &mut Sink<'_>,
    ) -> io::Result<()> {
        self.paint(DIM, "│", sink.text);
        for slot in slots {
            sink.text.push(' ');
            if let Slot::Column { index, width } = *slot {
                let cell = &row[index];
                let align = if self.is_number[index] { Align::Right } else { Align::Left };
                let style = if cell.is_null { DIM } else { style };
                self.paint(style, &align.pad(&cell.shortened(width), width), sink.text);
            } else {
                self.paint(DIM, ELLIPSIS, sink.text);
            }
            self.paint(DIM, " │", sink.text);
        }
        sink.end_line()
    }

    fn paint(&self, style: &str, text: &str, out: &mut String) {
        if self.options.color && style != PLAIN {
            out.extend([style, text, RESET]);
        } else {
            out.push_str(text);
        }
    }
}

impl Encoder for Table {
    fn write(&mut self, batch: &RecordBatch, sink: &mut Sink<'_>) -> io::Result<()> {
        let columns = Column::all(batch)?;
        let cells = |row| -> io::Result<Row> {
            columns.iter().map(|column| Cell::new(column.get(row))).collect()
        };
        let rows = batch.num_rows();
        self.total_rows += rows;
        let Some(max_rows) = self.options.max_rows else {
            for row in 0..rows {
                if self.head.len() == PAGE_ROWS {
                    self.draw(sink)?;
                    self.head.clear();
                }
                self.head.push(cells(row)?);
            }
            return Ok(());
        };
        let tail_rows = max_rows / 2;
        let head_end = rows.min(max_rows - tail_rows - self.head.len());
        for row in 0..head_end {
            self.head.push(cells(row)?);
        }
        for row in head_end.max(rows.saturating_sub(tail_rows))..rows {
            if self.tail.len() == tail_rows {
                self.tail.pop_front();
            }
            self.tail.push_back(cells(row)?);
        }
        Ok(())
    }

    fn finish(&mut self, sink: &mut Sink<'_>) -> io::Result<()> {
        let (shown_columns, columns) = (self.draw(sink)?, self.names.len());
        let mut counts = shown_of(self.shown_rows(), self.total_rows, "row");
        if shown_columns < columns {
            counts = format!("{counts}, {}", shown_of(shown_columns, columns, "column"));
        } else if self.shown_rows() == self.total_rows
            && (1..COUNTED_FROM).contains(&self.total_rows)
        {
            return Ok(());
        }
        self.paint(DIM, &counts, sink.text);
        sink.end_line()
    }
}
