//! A temporary file of batches, each of which can be read back alone.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::execution::{SpillFile, SpillWriter};

use super::resources::Resources;

pub(super) struct Spill {
    file: Arc<dyn SpillFile>,
    writer: Box<dyn SpillWriter>,
    len: u64,
    encoded: Vec<u8>,
}

/// A batch on disk. The file goes when its last batch does.
pub(super) struct Spilled {
    file: Arc<dyn SpillFile>,
    start: u64,
    len: u64,
}

fn cannot(verb: &str, error: impl std::fmt::Display) -> DataFusionError {
    exec_datafusion_err!("cannot {verb} a temporary file for data beyond the memory limit: {error}")
}

impl Spill {
    pub fn create(resources: &Resources) -> Result<Self> {
        let file = resources.disk.create_tmp_file("aggregating")?;
        Ok(Self { writer: file.open_writer()?, file, len: 0, encoded: vec![] })
    }

    pub fn write(&mut self, batch: &RecordBatch, resources: &Resources) -> Result<Spilled> {
        self.encoded.clear();
        let mut encoder = StreamWriter::try_new(&mut self.encoded, batch.schema_ref())?;
        encoder.write(batch)?;
        encoder.finish()?;
        let written = self.writer.write_all(&self.encoded).and_then(|()| self.writer.flush());
        written.map_err(|error| cannot("write", error))?;
        resources.spilled_bytes.add(self.encoded.len());
        let (start, len) = (self.len, self.encoded.len() as u64);
        self.len += len;
        Ok(Spilled { file: Arc::clone(&self.file), start, len })
    }
}

impl Spilled {
    pub fn read(&self) -> Result<RecordBatch> {
        let path = self.file.path().ok_or_else(|| cannot("read", "it has no path"))?;
        let mut file = File::open(path).map_err(|error| cannot("read", error))?;
        file.seek(SeekFrom::Start(self.start))?;
        let mut batches = StreamReader::try_new(BufReader::new(file.take(self.len)), None)?;
        Ok(batches.next().ok_or_else(|| cannot("read", "it is cut short"))??)
    }
}
