//! Spooling: a pipe can be read only once, so it is copied to a temporary file that has no name.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Read};
use std::path::Path;
use std::sync::Arc;

use datafusion::prelude::SessionConfig;
use parking_lot::{Condvar, Mutex};

use super::input::Input;
use super::range::{OpenedFile, RangeReader};
use crate::error::{FileError, FileResult};
use crate::runtime::{TempFolder, parallel, platform};

/// What is written at once. The system keeps such blocks in fewer and larger pages if they are aligned.
const BLOCK_BYTES: usize = 256 << 10;

/// A copy that others can read while it grows.
pub(crate) struct Spool {
    file: Arc<File>,
    /// The bytes that have been written, and whether no more will be.
    progress: Mutex<(u64, bool)>,
    has_progressed: Condvar,
}

impl Spool {
    /// The first `length` bytes, once they are there. `None` if the copy ends before that.
    pub fn start(&self, length: u64) -> Option<RangeReader> {
        let mut progress = self.progress.lock();
        self.has_progressed.wait_while(&mut progress, |it| it.0 < length && !it.1);
        let has_enough = progress.0 >= length;
        drop(progress);
        let file = has_enough.then(|| OpenedFile::Local(Arc::clone(&self.file)))?;
        RangeReader::new(file, length).ok()
    }

    fn new(folder: &Path) -> io::Result<Self> {
        let file = Arc::new(tempfile::tempfile_in(folder)?);
        Ok(Self { file, progress: Mutex::default(), has_progressed: Condvar::new() })
    }

    fn fill(&self, name: &str, pipe: &mut dyn Read) -> io::Result<Input> {
        /// Lets the readers go however the copying ends, even in a panic.
        struct Ending<'a>(&'a Spool);
        impl Drop for Ending<'_> {
            fn drop(&mut self) {
                self.0.progress.lock().1 = true;
                self.0.has_progressed.notify_all();
            }
        }
        let (_ending, mut block, mut written) = (Ending(self), Vec::with_capacity(BLOCK_BYTES), 0);
        loop {
            block.clear();
            let count = (&mut *pipe).take(BLOCK_BYTES as u64).read_to_end(&mut block)?;
            platform::write_all_at(&self.file, &block, written)?;
            written += count as u64;
            self.progress.lock().0 = written;
            self.has_progressed.notify_all();
            if count < BLOCK_BYTES {
                return Input::spooled(name, Arc::clone(&self.file));
            }
        }
    }
}

/// Reads `pipe` to its end. Errors and warnings call the copy `name`.
pub(crate) fn spool(name: &str, pipe: &mut dyn Read, config: &SessionConfig) -> FileResult<Input> {
    with_spool(name, config, |spool| spool.fill(name, pipe))
}

/// As [`spool`], while `follow` reads the copy on another thread.
pub(crate) fn spool_and_follow<T: Send>(
    name: &str,
    pipe: &mut dyn Read,
    config: &SessionConfig,
    follow: impl Fn(&Spool) -> T + Sync,
) -> FileResult<(Input, T)> {
    with_spool(name, config, |spool| {
        let (copy, found) = parallel::join(|| spool.fill(name, pipe), || follow(spool));
        Ok((copy?, found))
    })
}

fn with_spool<T>(
    name: &str,
    config: &SessionConfig,
    work: impl FnOnce(&Spool) -> io::Result<T>,
) -> FileResult<T> {
    let folder = TempFolder::of(config).unwrap_or_else(std::env::temp_dir);
    Spool::new(&folder).and_then(|spool| work(&spool)).map_err(|error| {
        let cause = FileError::caused_by(name, &error).cause;
        FileError::new(name, format!("cannot keep a copy in {}: {cause}", folder.display()))
    })
}

/// A file with no name in `folder`, which is made only once it would hold several megabytes.
#[cfg(feature = "excel")]
pub(crate) fn spooled_file(folder: &Path) -> tempfile::SpooledTempFile {
    const IN_MEMORY_BYTES: usize = 4 << 20;
    tempfile::spooled_tempfile_in(IN_MEMORY_BYTES, folder)
}

/// Spools what is at `path`, unless that is a file, a folder or nothing.
pub(super) fn spool_if_pipe(path: &str, config: &SessionConfig) -> FileResult<Option<Input>> {
    if !fs::metadata(path).is_ok_and(|it| !it.is_file() && !it.is_dir()) {
        return Ok(None);
    }
    let mut pipe = open_pipe(path).map_err(|error| FileError::caused_by(path, &error))?;
    spool(path, &mut pipe, config).map(Some)
}

fn open_pipe(path: &str) -> io::Result<File> {
    let pipe = File::open(path)?;
    if !platform::is_pipe(&pipe.metadata()?) && !pipe.is_terminal() {
        return Err(io::Error::other("this is a device, not a file or a pipe"));
    }
    Ok(pipe)
}
