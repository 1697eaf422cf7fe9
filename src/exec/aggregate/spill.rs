//! A bucket's rows in a spill file, in pieces that can each be read back alone.
//!
//! DataFusion's `SpillManager` will not do, since it reads a file only from the start.

use std::io::{self, Read};
use std::ops::Range;

use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use bytes::Bytes;
use datafusion::common::Result;

use super::packed::{PackedRows, PackedShape, unpack};
use super::resources::Resources;
use crate::runtime::spill::TempFile;

/// Pieces are small, so they are collected until they have this size.
const WRITE_BYTES: usize = 256 << 10;

/// Packed rows are written as they are. Those with columns that stayed Arrow arrays are written as an
/// IPC stream.
pub(super) struct Spill {
    file: TempFile,
    written: u64,
    waiting: Vec<u8>,
}

/// A piece on disk. The file goes when its last piece does.
pub(super) struct Spilled {
    file: TempFile,
    bytes: Range<u64>,
    /// None for an IPC stream.
    shapes: Option<Vec<PackedShape>>,
}

pub(super) enum Loaded {
    Packed(Vec<PackedRows>),
    Batch(RecordBatch),
}

impl Spill {
    pub fn create(resources: &Resources) -> Result<Self> {
        Ok(Self { file: resources.temp_file()?, written: 0, waiting: vec![] })
    }

    /// The parts are all alike. They can be read after the next [`Self::flush`].
    pub fn write(&mut self, parts: &[PackedRows], resources: &Resources) -> Result<Spilled> {
        let start = self.waiting.len();
        let shapes: Option<Vec<_>> = parts.iter().map(PackedRows::shape).collect();
        if shapes.is_some() {
            parts.iter().for_each(|part| self.waiting.extend_from_slice(part.bytes()));
        } else {
            let batch = unpack(parts)?;
            let mut encoder = StreamWriter::try_new(&mut self.waiting, batch.schema_ref())?;
            encoder.write(&batch)?;
            encoder.finish()?;
        }
        resources.spilled_bytes.add(self.waiting.len() - start);
        let bytes = self.written + start as u64..self.written + self.waiting.len() as u64;
        if self.waiting.len() >= WRITE_BYTES {
            self.flush()?;
        }
        Ok(Spilled { file: self.file.clone(), bytes, shapes })
    }

    pub fn flush(&mut self) -> Result<()> {
        self.written = self.file.append(&std::mem::take(&mut self.waiting))?.end;
        Ok(())
    }
}

impl Spilled {
    pub fn is_packed(&self) -> bool {
        self.shapes.is_some()
    }

    pub fn read(self) -> Result<Loaded> {
        let mut bytes = vec![0; (self.bytes.end - self.bytes.start) as usize];
        self.file.read_range(self.bytes, |mut part| part.read_exact(&mut bytes))?;
        let Some(shapes) = self.shapes else {
            let batch = StreamReader::try_new(bytes.as_slice(), None)?.next();
            return Ok(Loaded::Batch(batch.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))??));
        };
        let mut bytes = Bytes::from(bytes);
        Ok(Loaded::Packed(shapes.into_iter().map(|shape| shape.take_from(&mut bytes)).collect()))
    }
}
