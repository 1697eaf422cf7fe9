//! The streaming writer, and what it asks of each format.

use std::fmt;
use std::io::{self, Write};

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;

use super::csv::writer::Delimited;
use super::display::bar::Bar;
use super::display::line::Line;
use super::display::markdown::Markdown;
use super::display::table::Table;
use super::json::writer::Json;
use super::parquet::writer::Parquet;
use super::{Format, WriteOptions};

/// Writes record batches in one [`Format`], each as it is given.
///
/// ```
/// use std::sync::Arc;
///
/// use arrow::array::{ArrayRef, RecordBatch, StringArray};
/// use tallyql::{Format, WriteOptions, Writer};
///
/// let items: ArrayRef = Arc::new(StringArray::from(vec![Some("nut"), None]));
/// let batch = RecordBatch::try_from_iter([("item", items)])?;
///
/// let mut writer = Writer::new(Vec::new(), &batch.schema(), &WriteOptions::new(Format::Jsonl))?;
/// writer.write(&batch)?;
/// assert_eq!(writer.finish()?, b"{\"item\":\"nut\"}\n{\"item\":null}\n");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Writer<W> {
    out: W,
    pending: String,
    columns: usize,
    layout: Box<dyn Layout>,
}

impl<W: Write> Writer<W> {
    /// Starts a result with these columns. `out` needs no buffer of its own.
    ///
    /// # Errors
    /// When the format cannot hold such columns, or the options do not suit it.
    pub fn new(out: W, schema: &Schema, options: &WriteOptions) -> io::Result<Self> {
        let mut pending = String::new();
        let layout: Box<dyn Layout> = match options.format {
            Format::Table => Box::new(Table::new(schema, options)),
            Format::Csv => Box::new(Delimited::start(schema, ',', options, &mut pending)?),
            Format::Tsv => Box::new(Delimited::start(schema, '\t', options, &mut pending)?),
            Format::Json => Box::new(Json::array(schema)),
            Format::Jsonl => Box::new(Json::lines(schema)),
            Format::Markdown => Box::new(Markdown::start(schema, options, &mut pending)),
            Format::Line => Box::new(Line::new(schema)),
            Format::Bar => Box::new(Bar::new(schema, options)?),
            Format::Parquet => Box::new(Parquet::new(schema, options)?),
        };
        Ok(Self { out, pending, columns: schema.fields().len(), layout })
    }

    /// Adds rows to the result.
    ///
    /// # Errors
    /// When writing fails, or a value has no spelling (a date a million years away).
    pub fn write(&mut self, batch: &RecordBatch) -> io::Result<()> {
        if batch.num_columns() != self.columns {
            let (found, expected) = (batch.num_columns(), self.columns);
            return Err(refusal(format!("a batch has {found} columns instead of {expected}")));
        }
        let mut sink = Sink { text: &mut self.pending, out: &mut self.out };
        self.layout.write(batch, &mut sink)?;
        sink.drain()
    }

    /// Ends the result, flushes it and gives `out` back. Without this the result is incomplete.
    ///
    /// # Errors
    /// When writing fails.
    pub fn finish(mut self) -> io::Result<W> {
        let mut sink = Sink { text: &mut self.pending, out: &mut self.out };
        self.layout.finish(&mut sink)?;
        sink.drain()?;
        self.out.flush()?;
        Ok(self.out)
    }
}

impl<W> fmt::Debug for Writer<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("columns", &self.columns).finish_non_exhaustive()
    }
}

/// One format's way of turning rows into bytes.
pub(crate) trait Layout: Send {
    fn write(&mut self, batch: &RecordBatch, sink: &mut Sink<'_>) -> io::Result<()>;

    fn finish(&mut self, _sink: &mut Sink<'_>) -> io::Result<()> {
        Ok(())
    }
}

/// Text on its way out. Layouts append to `text`, which leaves in large pieces.
pub(crate) struct Sink<'a> {
    pub text: &'a mut String,
    pub out: &'a mut dyn Write,
}

impl Sink<'_> {
    const PIECE_BYTES: usize = 64 * 1024;

    pub fn end_line(&mut self) -> io::Result<()> {
        self.text.push('\n');
        if self.text.len() >= Self::PIECE_BYTES { self.drain() } else { Ok(()) }
    }

    fn drain(&mut self) -> io::Result<()> {
        let written = self.out.write_all(self.text.as_bytes());
        self.text.clear();
        written
    }
}

/// The error for a result that cannot be written as asked.
pub(crate) fn refusal(reason: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, reason.into())
}
