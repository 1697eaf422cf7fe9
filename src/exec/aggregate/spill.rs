//! A temporary file of batches, each of which can be read back alone.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use datafusion::common::{DataFusionError, Result, resources_err};
use parking_lot::Mutex;

use super::resources::Resources;

/// The file has no name: nobody else can open it, and it is gone however the process ends.
///
/// DataFusion's spill files will not do, since they can be read only from the start.
pub(super) struct Spill {
    file: Arc<Mutex<File>>,
    folder: PathBuf,
    encoded: Vec<u8>,
}

/// A batch on disk. The file goes when its last batch does.
pub(super) struct Spilled {
    file: Arc<Mutex<File>>,
    start: u64,
    len: usize,
}

fn cannot_spill(folder: &std::path::Path, cause: &io::Error) -> DataFusionError {
    let message = format!("cannot spill to the temporary folder {}: {cause}", folder.display());
    io::Error::new(cause.kind(), message).into()
}

impl Spill {
    pub fn create(resources: &Resources) -> Result<Self> {
        let Some(folder) = resources.temp_folder.clone() else {
            return resources_err!("an aggregate has to spill, but the disk manager is disabled");
        };
        let file = tempfile::tempfile_in(&folder).map_err(|cause| cannot_spill(&folder, &cause))?;
        Ok(Self { file: Arc::new(Mutex::new(file)), folder, encoded: vec![] })
    }

    pub fn write(&mut self, batch: &RecordBatch, resources: &Resources) -> Result<Spilled> {
        self.encoded.clear();
        let mut encoder = StreamWriter::try_new(&mut self.encoded, batch.schema_ref())?;
        encoder.write(batch)?;
        encoder.finish()?;
        let mut file = self.file.lock();
        let start = file.seek(SeekFrom::End(0))?;
        file.write_all(&self.encoded).map_err(|cause| cannot_spill(&self.folder, &cause))?;
        resources.spilled_bytes.add(self.encoded.len());
        Ok(Spilled { file: Arc::clone(&self.file), start, len: self.encoded.len() })
    }
}

impl Spilled {
    pub fn read(&self) -> Result<RecordBatch> {
        let mut file = self.file.lock();
        file.seek(SeekFrom::Start(self.start))?;
        let encoded = BufReader::new((&mut *file).take(self.len as u64));
        let batch = StreamReader::try_new(encoded, None)?.next();
        Ok(batch.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))??)
    }
}
