//! The temporary files that DataFusion's operators spill to.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use datafusion::common::Result;
use datafusion::execution::{SpillFile, SpillWriter, TempFileFactory};
use futures::stream::{self, BoxStream, StreamExt};
use parking_lot::Mutex;

const READ_BYTES: u64 = 128 << 10;

/// Makes spill files that have no name. Nobody else can open them, and the system reclaims them
/// however the process ends.
#[derive(Debug)]
pub(crate) struct SpillFolder(Mutex<PathBuf>);

impl SpillFolder {
    pub fn new(folder: PathBuf) -> Self {
        Self(Mutex::new(folder))
    }

    pub fn path(&self) -> PathBuf {
        self.0.lock().clone()
    }

    pub fn move_to(&self, folder: PathBuf) {
        *self.0.lock() = folder;
    }
}

impl TempFileFactory for SpillFolder {
    fn create_temp_file(&self, _: &str) -> Result<Arc<dyn SpillFile>> {
        let folder: Arc<Path> = self.0.lock().as_path().into();
        let file = tempfile::tempfile_in(&folder).map_err(|cause| spill_error(&folder, &cause))?;
        Ok(Arc::new(Spill { file: Arc::new(Mutex::new(file)), folder }))
    }
}

fn spill_error(folder: &Path, cause: &io::Error) -> io::Error {
    let message = format!("cannot spill to the temporary folder {}: {cause}", folder.display());
    io::Error::new(cause.kind(), message)
}

/// Readers and a writer may be open at once, so each seeks to its own place.
#[derive(Clone)]
struct Spill {
    file: Arc<Mutex<File>>,
    folder: Arc<Path>,
}

impl Spill {
    fn at<T>(
        &self,
        place: SeekFrom,
        work: impl FnOnce(&mut File) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut file = self.file.lock();
        file.seek(place).and_then(|_| work(&mut file)).map_err(|e| spill_error(&self.folder, &e))
    }
}

impl SpillFile for Spill {
    fn size(&self) -> Option<u64> {
        self.file.lock().metadata().ok().map(|metadata| metadata.len())
    }

    fn read_stream(&self) -> Result<BoxStream<'static, Result<Bytes>>> {
        let read = |(spill, start): (Self, u64)| async move {
            let mut bytes = Vec::with_capacity(READ_BYTES as usize);
            spill
                .at(SeekFrom::Start(start), |file| file.take(READ_BYTES).read_to_end(&mut bytes))?;
            let end = start + bytes.len() as u64;
            Ok((end > start).then(|| (bytes.into(), (spill, end))))
        };
        Ok(stream::try_unfold((self.clone(), 0), read).boxed())
    }

    fn open_writer(&self) -> Result<Box<dyn SpillWriter>> {
        Ok(Box::new(self.clone()))
    }
}

impl Write for Spill {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.at(SeekFrom::End(0), |file| file.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl SpillWriter for Spill {
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}
