//! Room on disk for downloaded ranges, so that they take no memory and are fetched once.
//!
//! Ranges are appended to a file with no name. When that is full another is started, and the one
//! before it is closed, which frees its space. What it held is downloaded again if it is needed.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;

/// A table keeps between this and twice this much of what it has read last.
pub(in crate::storage) const FILE_BYTES: u64 = 512 << 20;

#[derive(Debug)]
pub(in crate::storage) struct Cache {
    pub folder: PathBuf,
    files: Mutex<Files>,
}

#[derive(Debug, Default)]
struct Files {
    current: Option<Arc<File>>,
    used: u64,
    previous: Option<Arc<File>>,
}

impl Cache {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, files: Mutex::default() }
    }

    /// A file, and the offset at which it has room for `length` bytes.
    pub(super) fn allocate(&self, length: u64) -> io::Result<(Arc<File>, u64)> {
        let mut files = self.files.lock();
        let file = match &files.current {
            Some(file) if files.used + length <= FILE_BYTES => Arc::clone(file),
            _ => {
                let file = Arc::new(tempfile::tempfile_in(&self.folder)?);
                files.previous = files.current.replace(Arc::clone(&file));
                files.used = 0;
                file
            }
        };
        files.used += length;
        Ok((file, files.used - length))
    }
}
