//! One version of one file, as a listing found it.

use std::fs::{File, Metadata};
use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use futures::future::BoxFuture;

use super::range::{OpenedFile, RangeReader};
#[cfg(feature = "remote")]
use super::remote::object::Object;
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
    /// What came through a pipe, or from a server that ignores ranges, in a temporary file that has no name.
    Spool(Arc<File>),
    #[cfg(feature = "remote")]
    Remote(Arc<Object>),
}

impl Input {
    pub fn new(name: String, path: PathBuf, metadata: &Metadata, folders: Vec<String>) -> Self {
        Self { name, folders, location: Location::Path(path), version: FileVersion::of(metadata) }
    }

    pub(super) fn spooled(name: &str, copy: Arc<File>) -> io::Result<Self> {
        let version = FileVersion::of(&copy.metadata()?);
        Ok(Self { name: name.into(), folders: vec![], location: Location::Spool(copy), version })
    }

    pub fn size(&self) -> u64 {
        self.version.size
    }

    /// What tells this version from others of its size, on any machine that can see the file.
    #[cfg(feature = "cluster")]
    pub fn stamp(&self) -> String {
        let since_1970 = |time: std::time::SystemTime| time.duration_since(std::time::UNIX_EPOCH);
        format!("{:?}{:?}", self.version.modified.map(since_1970), self.version.tag)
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
            Location::Spool(file) => OpenedFile::Local(Arc::clone(file)),
            #[cfg(feature = "remote")]
            Location::Remote(object) => OpenedFile::Remote(Arc::clone(object)),
            Location::Path(path) => {
                let file = File::open(path).map_err(|error| self.failure(error))?;
                let metadata = file.metadata().map_err(|error| self.failure(error))?;
                if FileVersion::of(&metadata) != self.version {
                    return Err(self.error("the file changed while it was being read").outdated());
                }
                OpenedFile::Local(Arc::new(file))
            }
        };
        RangeReader::new(file, self.size()).map_err(|error| self.failure(error))
    }

    /// Waits until `ranges` can be decoded without waiting for a network. Other bytes can be read
    /// from the result too, but that may block.
    ///
    /// A local file is ready at once. Its ranges are read page by page as the decoder gets to
    /// them, which takes less memory than holding them all, and the system reads ahead.
    pub async fn fetch(&self, ranges: &[Range<u64>]) -> FileResult<RangeReader> {
        if let Some(fetching) = self.start_fetching(ranges) {
            fetching.await?;
        }
        self.open()
    }

    pub fn is_remote(&self) -> bool {
        self.version.tag.is_some()
    }

    /// Starts to fetch `ranges`, if the file is remote. That goes on until the result is dropped.
    pub fn start_fetching(
        &self,
        ranges: &[Range<u64>],
    ) -> Option<BoxFuture<'static, FileResult<()>>> {
        #[cfg(feature = "remote")]
        if let Location::Remote(object) = &self.location {
            // Opening reads the first bytes, to see whether the file is compressed.
            let ranges: Vec<_> = ranges
                .iter()
                .cloned()
                .chain(std::iter::once(0..super::compression::MAGIC_BYTES))
                .collect();
            let (task, name) = (object.fetch(&ranges), self.name.clone());
            return Some(Box::pin(async move {
                task.join().await.map_err(|it| FileError::new(name, it))
            }));
        }
        let _ = ranges;
        None
    }
}

#[cfg(feature = "remote")]
impl Input {
    pub(super) fn remote(name: String, object: Object) -> Self {
        let version = FileVersion::remote(object.size, object.tag.clone());
        Self { name, folders: vec![], location: Location::Remote(object.into()), version }
    }

    pub(super) fn downloaded(name: String, copy: File, size: u64, tag: String) -> Self {
        let (location, version) = (Location::Spool(copy.into()), FileVersion::remote(size, tag));
        Self { name, folders: vec![], location, version }
    }

    pub(super) fn in_folders(self, folders: Vec<String>) -> Self {
        Self { folders, ..self }
    }

    pub(super) fn tag(&self) -> Option<&str> {
        self.version.tag.as_deref()
    }

    pub(super) fn object(&self) -> Option<&Arc<Object>> {
        if let Location::Remote(object) = &self.location { Some(object) } else { None }
    }
}
