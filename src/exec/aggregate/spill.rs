//! Batches in a spill file, each of which can be read back alone.
//!
//! DataFusion's `SpillManager` will not do, since it reads a file only from the start.

use std::io;
use std::ops::Range;

use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use datafusion::common::{Result, resources_err};

use super::resources::Resources;
use crate::runtime::spill::TempFile;

/// Writes each batch as an Arrow IPC stream of its own.
pub(super) struct Spill {
    file: TempFile,
    encoded: Vec<u8>,
}

/// A batch on disk. The file goes when its last batch does.
pub(super) struct Spilled {
    file: TempFile,
    bytes: Range<u64>,
}

impl Spill {
    pub fn create(resources: &Resources) -> Result<Self> {
        let Some(folder) = &resources.temp_folder else {
            return resources_err!("an aggregate has to spill, but the disk manager is disabled");
        };
        Ok(Self { file: TempFile::create(folder)?, encoded: vec![] })
    }

    pub fn write(&mut self, batch: &RecordBatch, resources: &Resources) -> Result<Spilled> {
        self.encoded.clear();
        let mut encoder = StreamWriter::try_new(&mut self.encoded, batch.schema_ref())?;
        encoder.write(batch)?;
        encoder.finish()?;
        let bytes = self.file.append(&self.encoded)?;
        resources.spilled_bytes.add(self.encoded.len());
        Ok(Spilled { file: self.file.clone(), bytes })
    }
}

impl Spilled {
    pub fn read(&self) -> Result<RecordBatch> {
        let batch = self.file.read_range(self.bytes.clone(), |encoded| {
            Ok(StreamReader::try_new_buffered(encoded, None).map(|mut batches| batches.next()))
        })??;
        Ok(batch.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))??)
    }
}
