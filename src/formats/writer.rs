//! The one writer, through which every result reaches a file, a pipe or a terminal.

use std::fmt;
use std::io::{self, Write};

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;

use super::csv::writer::Csv;
use super::display::bar::Bar;
use super::display::line::Line;
use super::display::markdown::Markdown;
use super::display::table::Table;
use super::encoder::{Encoder, Parallelism, Sink, refusal};
use super::ipc::writer::Ipc;
use super::json::writer::Json;
use super::output_format::Format;
use super::parquet::writer::{Parquet, group_bytes};
use super::row_encoder::RowEncoder;
use super::write_options::WriteOptions;

/// Writes record batches in one [`Format`], in the order given.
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
    encoder: Box<dyn Encoder>,
}

impl<W: Write> Writer<W> {
    /// Starts a result with these columns. `out` needs no buffer of its own.
    ///
    /// # Errors
    /// When the format cannot hold such columns, or the options do not suit it.
    pub fn new(out: W, schema: &Schema, options: &WriteOptions) -> io::Result<Self> {
        Self::with_parallelism(out, schema, options, Parallelism::new(options))
    }

    /// As [`new`](Self::new), on threads that other writers may share.
    pub(crate) fn with_parallelism(
        out: W,
        schema: &Schema,
        options: &WriteOptions,
        parallelism: Parallelism,
    ) -> io::Result<Self> {
        if options.terminal && options.format.is_binary() {
            let format = options.format;
            return Err(refusal(format!("{format} is not text: write it to a file or a pipe")));
        }
        let mut pending = String::new();
        let encoder: Box<dyn Encoder> = match options.format {
            Format::Table => Box::new(Table::new(schema, options)),
            Format::Csv | Format::Tsv => {
                Box::new(RowEncoder::new(Csv::start(schema, options, &mut pending)?, parallelism))
            }
            Format::Json => Box::new(RowEncoder::new(Json::array(schema), parallelism)),
            Format::Jsonl => Box::new(RowEncoder::new(Json::lines(schema), parallelism)),
            Format::Markdown => Box::new(Markdown::start(schema, options, &mut pending)),
            Format::Line => Box::new(Line::new(schema)),
            Format::Bar => Box::new(Bar::new(schema, options)?),
            Format::Parquet => Box::new(Parquet::new(schema, options, parallelism)?),
            Format::Arrow => Box::new(Ipc::new(schema, options)?),
            #[cfg(feature = "excel")]
            Format::Xlsx => Box::new(super::excel::writer::Xlsx::new(schema, options)?),
            #[cfg(not(feature = "excel"))]
            Format::Xlsx => return Err(refusal("this build has no `excel` feature to write xlsx")),
        };
        Ok(Self { out, pending, columns: schema.fields().len(), encoder })
    }

    /// Adds rows to the result.
    ///
    /// # Errors
    /// When writing fails, or a value cannot be written in the format (a date a million years away).
    pub fn write(&mut self, batch: &RecordBatch) -> io::Result<()> {
        if batch.num_columns() != self.columns {
            let (found, expected) = (batch.num_columns(), self.columns);
            return Err(refusal(format!("a batch has {found} columns instead of {expected}")));
        }
        let mut sink = Sink::new(&mut self.pending, &mut self.out);
        self.encoder.write(batch, &mut sink)?;
        sink.drain()
    }

    /// Ends the result, flushes it and gives `out` back. Without this the result is incomplete.
    ///
    /// # Errors
    /// When writing fails.
    pub fn finish(mut self) -> io::Result<W> {
        let mut sink = Sink::new(&mut self.pending, &mut self.out);
        self.encoder.finish(&mut sink)?;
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

/// About the most that one writer holds, besides the rows that wait for its threads.
pub(crate) fn writer_memory(options: &WriteOptions) -> usize {
    /// A batch of an Arrow file and its copy, or the blocks that a file is compressed in.
    const BUFFER_BYTES: usize = 8 << 20;
    match options.format {
        Format::Parquet => group_bytes(options),
        _ if options.file_compression().is_some() => BUFFER_BYTES * options.usable_threads() / 2,
        _ => BUFFER_BYTES,
    }
}
