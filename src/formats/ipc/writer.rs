//! The Arrow IPC file format.
//!
//! A file may hold only one dictionary for a column, while each batch may bring its own, so
//! dictionaries are written as their values.

use std::io;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Schema};
use arrow::ipc::CompressionType;
use arrow::ipc::writer::{FileWriter, IpcWriteOptions};

use crate::formats::chunk::{Chunk, Remainder, Size};
use crate::formats::encoder::{Encoder, Sink};
use crate::formats::values::convert::{compact_as, file_fields};
use crate::formats::write_options::WriteOptions;

/// A reader must hold a whole batch of the file at once.
const BATCH: Size = Size { rows: 8192, bytes: 4 << 20 };

pub(crate) struct Ipc {
    file: FileWriter<Vec<u8>>,
    chunk: Chunk,
}

impl Ipc {
    pub fn new(schema: &Schema, options: &WriteOptions) -> io::Result<Self> {
        let fields = file_fields(schema.fields(), &DataType::clone);
        let schema = Schema::new_with_metadata(fields, schema.metadata().clone());
        let (codec, level) = match options.codec.as_deref() {
            None | Some("lz4") => (Some(CompressionType::LZ4_FRAME), None),
            Some("zstd") => (Some(CompressionType::ZSTD), options.level.map(|level| level as i32)),
            Some(_) => (None, None),
        };
        let file = (IpcWriteOptions::default().try_with_compression(codec))
            .and_then(|settings| settings.try_with_compression_level(level))
            .and_then(|settings| FileWriter::try_new_with_options(Vec::new(), &schema, settings));
        Ok(Self { file: file.map_err(io::Error::other)?, chunk: Chunk::default() })
    }

    fn write_chunk(&mut self, sink: &mut Sink<'_>) -> io::Result<()> {
        let slices = std::mem::take(&mut self.chunk).slices;
        let batch = compact_as(&slices, self.file.schema().fields().clone());
        batch.and_then(|batch| self.file.write(&batch)).map_err(io::Error::other)?;
        sink.append(&std::mem::take(self.file.get_mut()))
    }
}

impl Encoder for Ipc {
    fn write(&mut self, batch: &RecordBatch, sink: &mut Sink<'_>) -> io::Result<()> {
        let mut rest = Remainder::of(batch);
        while self.chunk.fill(&mut rest, BATCH)? {
            self.write_chunk(sink)?;
        }
        Ok(())
    }

    fn finish(&mut self, sink: &mut Sink<'_>) -> io::Result<()> {
        if self.chunk.size.rows > 0 {
            self.write_chunk(sink)?;
        }
        self.file.finish().map_err(io::Error::other)?;
        sink.append(self.file.get_ref())
    }
}
