//! A Markdown table in which every value stays text: no markup, link or HTML comes from data.

use std::io;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;

use super::cell::write_readable;
use crate::formats::encoder::{Encoder, Sink};
use crate::formats::values::column::Column;
use crate::formats::values::names::value_type;
use crate::formats::values::notation::Notation;
use crate::formats::values::printable::is_control;
use crate::formats::write_options::WriteOptions;

pub(crate) struct Markdown;

impl Markdown {
    pub fn start(schema: &Schema, options: &WriteOptions, out: &mut String) -> Self {
        if options.header {
            schema.fields().iter().for_each(|field| write_cell(field.name(), out));
            out.push_str("|\n");
            for field in schema.fields() {
                let is_number = value_type(field.data_type()).is_numeric();
                out.push_str(if is_number { "| ---: " } else { "| --- " });
            }
            out.push_str("|\n");
        }
        Self
    }
}

impl Encoder for Markdown {
    fn write(&mut self, batch: &RecordBatch, sink: &mut Sink<'_>) -> io::Result<()> {
        let columns = Column::all(batch)?;
        let mut text = String::new();
        for row in 0..batch.num_rows() {
            for column in &columns {
                text.clear();
                write_readable(Notation::READABLE, column.get(row), &mut text)?;
                write_cell(&text, sink.text);
            }
            sink.text.push('|');
            sink.end_line()?;
        }
        Ok(())
    }
}

fn write_cell(text: &str, out: &mut String) {
    out.push_str("| ");
    for (at, character) in text.char_indices() {
        let before = &text[..at];
        match character {
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '&' => out.push_str("&amp;"),
            '\n' => out.push_str("<br>"),
            '|' | '\\' | '`' | '*' | '~' => out.extend(['\\', character]),
            // After a letter or digit, an underscore cannot open emphasis.
            '_' if !before.ends_with(char::is_alphanumeric) => out.push_str("\\_"),
            // Only here do brackets become a link or an image.
            '(' | '[' if before.ends_with(']') => out.extend(['\\', character]),
            _ if is_control(character) => out.extend(character.escape_default()),
            _ => out.push(character),
        }
    }
    out.push(' ');
}
