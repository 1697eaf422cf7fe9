//! Spill files, for DataFusion's operators and for ours.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Take, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use datafusion::common::Result;
use datafusion::execution::{SpillFile, SpillWriter, TempFileFactory};
use futures::stream::{self, BoxStream, StreamExt};
use parking_lot::Mutex;

/// A file is streamed back in pieces of this size: few system calls, and little memory for each of
/// the many files of a merge.
const READ_BYTES: u64 = 128 << 10;

/// Makes the spill files of DataFusion's operators, in a folder that `SET` can change.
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
        Ok(Arc::new(TempFile::create(&self.path())?))
    }
}

fn spill_error(folder: &Path, cause: &io::Error) -> io::Error {
    let message = format!("cannot spill to the temporary folder {}: {cause}", folder.display());
    io::Error::new(cause.kind(), message)
}

/// A spill file. It has no name, so nobody else can open it, and the system reclaims it when the
/// last clone is dropped or the process ends.
///
/// Readers and a writer may be open at once, so each seeks to its own offset.
#[derive(Clone)]
pub(crate) struct TempFile {
    file: Arc<Mutex<File>>,
    folder: Arc<Path>,
}

impl TempFile {
    pub fn create(folder: &Path) -> io::Result<Self> {
        let file = tempfile::tempfile_in(folder).map_err(|cause| spill_error(folder, &cause))?;
        Ok(Self { file: Arc::new(Mutex::new(file)), folder: folder.into() })
    }

    /// Writes `bytes` at the end, and returns where they are.
    pub fn append(&self, bytes: &[u8]) -> io::Result<Range<u64>> {
        self.at(SeekFrom::End(0), |file| {
            let start = file.stream_position()?;
            file.write_all(bytes)?;
            Ok(start..start + bytes.len() as u64)
        })
    }

    /// Hands `read` the bytes in `range`, or those of them that the file has.
    pub fn read_range<T>(
        &self,
        range: Range<u64>,
        read: impl FnOnce(Take<&mut File>) -> io::Result<T>,
    ) -> io::Result<T> {
        self.at(SeekFrom::Start(range.start), |file| read(file.take(range.end - range.start)))
    }

    fn at<T>(
        &self,
        offset: SeekFrom,
        work: impl FnOnce(&mut File) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut file = self.file.lock();
        file.seek(offset).and_then(|_| work(&mut file)).map_err(|e| spill_error(&self.folder, &e))
    }
}

impl SpillFile for TempFile {
    fn size(&self) -> Option<u64> {
        self.file.lock().metadata().ok().map(|metadata| metadata.len())
    }

    fn read_stream(&self) -> Result<BoxStream<'static, Result<Bytes>>> {
        let read = |(spill, start): (Self, u64)| async move {
            let mut bytes = Vec::with_capacity(READ_BYTES as usize);
            spill.read_range(start..start + READ_BYTES, |mut part| part.read_to_end(&mut bytes))?;
            let end = start + bytes.len() as u64;
            Ok((end > start).then(|| (bytes.into(), (spill, end))))
        };
        Ok(stream::try_unfold((self.clone(), 0), read).boxed())
    }

    fn open_writer(&self) -> Result<Box<dyn SpillWriter>> {
        Ok(Box::new(self.clone()))
    }
}

impl Write for TempFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.at(SeekFrom::End(0), |file| file.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl SpillWriter for TempFile {
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}
