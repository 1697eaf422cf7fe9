//! Writing Parquet: the rows are cut into chunks and row groups, which go out as they are complete.

mod columns;
mod flat;
mod properties;
mod types;

use std::io;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::ArrowWriterOptions;

use self::columns::ParallelColumns;
use self::types::StoredSchema;
use crate::formats::chunk::{Chunk, Remainder, Size};
use crate::formats::encoder::{Encoder, Parallelism, Sink};
use crate::formats::write_options::WriteOptions;

/// What a column encodes at a time: enough to be worth a task, and few enough to stay in cache.
const CHUNK: Size = Size { rows: 8192, bytes: 2 << 20 };
/// Small enough that a modest file is read on several cores.
const GROUP_ROWS: usize = 256 * 1024;
/// A row group is held in memory until it is complete, so wide rows end it sooner. They are
/// measured before encoding, so that the next group can start while this one is being encoded.
const GROUP_BYTES: usize = 128 << 20;

/// The most that a row group's rows take, unless the options ask for larger groups.
pub(crate) fn group_bytes(options: &WriteOptions) -> usize {
    // The other half is for rows that wait to be encoded.
    GROUP_BYTES.min(options.memory() / 2).max(CHUNK.bytes)
}

/// Whether an option is one that the `flat` encoder heeds, or that does not concern it.
fn leaves_encoding_alone(option: &str) -> bool {
    let name = option.split_once("::").map_or(option, |(name, _)| name);
    matches!(
        name,
        "compression"
            | "created_by"
            | "metadata"
            | "max_row_group_size"
            | "max_row_group_bytes"
            | "skip_arrow_metadata"
    )
}

pub(crate) struct Parquet {
    chunk: Chunk,
    /// Of the present row group, without `chunk`.
    group: Size,
    group_limit: Size,
    file: FileEncoder,
}

enum FileEncoder {
    Parallel(Box<ParallelColumns>),
    /// Only the library's own writer can place pages by their content.
    Serial(Box<ArrowWriter<Vec<u8>>>, SchemaRef),
}

impl Parquet {
    pub fn new(
        schema: &Schema,
        options: &WriteOptions,
        parallelism: Parallelism,
    ) -> io::Result<Self> {
        let stored = StoredSchema::of(schema)?;
        let properties = properties::build(options, &stored, GROUP_ROWS)?;
        let has_own_rows = options.parquet.iter().any(|(name, _)| name == "max_row_group_size");
        let usual_bytes = if has_own_rows { usize::MAX } else { group_bytes(options) };
        let group_limit = Size {
            rows: properties.max_row_group_row_count().unwrap_or(GROUP_ROWS),
            bytes: properties.max_row_group_bytes().unwrap_or(usual_bytes),
        };
        let is_serial = properties.content_defined_chunking().is_some();
        let is_plain = options.parquet.iter().all(|(name, _)| leaves_encoding_alone(name));
        let settings = ArrowWriterOptions::new()
            .with_properties(properties)
            .with_parquet_schema(stored.parquet)
            .with_skip_arrow_metadata(true);
        let arrow = stored.arrow;
        let writer = ArrowWriter::try_new_with_options(Vec::new(), Arc::clone(&arrow), settings)?;
        let file = match is_serial {
            true => FileEncoder::Serial(Box::new(writer), arrow),
            false => FileEncoder::Parallel(
                ParallelColumns::new(writer, arrow, is_plain, parallelism)?.into(),
            ),
        };
        Ok(Self { chunk: Chunk::default(), group: Size::default(), group_limit, file })
    }

    fn chunk_limit(&self) -> Size {
        Size {
            rows: CHUNK.rows.min(self.group_limit.rows - self.group.rows),
            bytes: CHUNK.bytes.min(self.group_limit.bytes - self.group.bytes),
        }
    }

    fn write_chunk(&mut self, is_last: bool, sink: &mut Sink<'_>) -> io::Result<()> {
        let chunk = std::mem::take(&mut self.chunk);
        self.group.rows += chunk.size.rows;
        self.group.bytes += chunk.size.bytes;
        let ends_group = is_last || self.group.reaches(self.group_limit);
        if ends_group {
            self.group = Size::default();
        }
        let (writer, schema) = match &mut self.file {
            FileEncoder::Parallel(columns) => return columns.write(&chunk, ends_group, sink),
            FileEncoder::Serial(writer, schema) => (writer, schema),
        };
        if chunk.size.rows > 0 {
            writer.write(&types::stored_batch(&chunk, schema)?)?;
        }
        if ends_group {
            writer.flush()?;
        }
        sink.append(&std::mem::take(writer.inner_mut()))
    }
}

impl Encoder for Parquet {
    fn write(&mut self, batch: &RecordBatch, sink: &mut Sink<'_>) -> io::Result<()> {
        let mut rest = Remainder::of(batch);
        loop {
            let limit = self.chunk_limit();
            if !self.chunk.fill(&mut rest, limit)? {
                return Ok(());
            }
            self.write_chunk(false, sink)?;
        }
    }

    fn finish(&mut self, sink: &mut Sink<'_>) -> io::Result<()> {
        if self.group.rows + self.chunk.size.rows > 0 {
            self.write_chunk(true, sink)?;
        }
        match &mut self.file {
            FileEncoder::Parallel(columns) => columns.finish(sink),
            FileEncoder::Serial(writer, _) => {
                writer.finish()?;
                sink.append(writer.inner())
            }
        }
    }
}
