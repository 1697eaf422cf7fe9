//! One version of one file, as a listing found it.

use std::fs::{File, Metadata};
use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::range::RangeReader;
use super::version::FileVersion;
use crate::error::{FileError, FileResult};

/// A file to read. It is opened anew for each read, so a big folder holds no descriptors.
#[derive(Debug, Clone)]
pub(crate) struct Input {
    /// The path as the user would write it.
    pub name: String,
    /// The names of the folders above it that may be `key=value` columns.
    pub folders: Vec<String>,
    location: Location,
    version: FileVersion,
}

#[derive(Debug, Clone)]
enum Location {
    Path(PathBuf),
    /// What came through a pipe, in a temporary file that has no name.
    Spool(Arc<File>),
}

impl Input {
    pub fn new(name: String, path: PathBuf, metadata: &Metadata, folders: Vec<String>) -> Self {
        Self { name, folders, location: Location::Path(path), version: FileVersion::of(metadata) }
    }

    pub(super) fn spooled(name: &str, copy: File) -> io::Result<Self> {
        let version = FileVersion::of(&copy.metadata()?);
        Ok(Self {
            name: name.into(),
            folders: vec![],
            location: Location::Spool(copy.into()),
            version,
        })
    }

    pub fn size(&self) -> u64 {
        self.version.size
    }

    #[cfg(feature = "cluster")]
    pub fn modified(&self) -> Option<std::time::SystemTime> {
        self.version.modified
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.name == other.name && self.version == other.version
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> FileError {
        FileError::new(&self.name, cause)
    }

    pub fn failure(&self, error: impl std::error::Error + 'static) -> FileError {
        FileError::caused_by(&self.name, &error)
    }

    /// The file's bytes as they are stored, provided that it is still this version. Reading them
    /// may block, so this is for opening a table. A scan calls [`fetch`](Self::fetch).
    pub fn open(&self) -> FileResult<RangeReader> {
        let file = match &self.location {
            Location::Spool(file) => Arc::clone(file),
            Location::Path(path) => {
                let file = File::open(path).map_err(|error| self.failure(error))?;
                let metadata = file.metadata().map_err(|error| self.failure(error))?;
                if FileVersion::of(&metadata) != self.version {
                    return Err(self.error("the file changed while it was being read").outdated());
                }
                Arc::new(file)
            }
        };
        RangeReader::new(file, self.size()).map_err(|error| self.failure(error))
    }

    /// Waits until `ranges` can be decoded without waiting for a network. Only bytes within them
    /// may be read from the result.
    ///
    /// A local file is ready at once. Its ranges are read page by page as the decoder gets to
    /// them, which takes less memory than holding them all, and the system reads ahead.
    pub async fn fetch(&self, ranges: &[Range<u64>]) -> FileResult<RangeReader> {
        let end = ranges.iter().map(|range| range.end).max().unwrap_or(0);
        Ok(self.open()?.narrow(0..end))
    }
}
