//! A folder that is being written, on a disk or on S3.

use std::io;
use std::path::Path;

use datafusion::common::Result;

use super::address::is_remote;
use super::output_file::OutputFile;
use super::output_folder::{IfExists, OutputFolder, Replaceable};
#[cfg(feature = "remote")]
use super::remote_folder::RemoteFolder;
use super::temporary::Temporary;

pub(crate) enum AnyFolder {
    Local(OutputFolder),
    #[cfg(feature = "remote")]
    Remote(RemoteFolder),
}

impl AnyFolder {
    /// Starts a folder whose files end in `extension`.
    pub fn create(
        path: &Path,
        extension: String,
        if_exists: IfExists,
        replaceable: Replaceable,
    ) -> Result<Self> {
        if is_remote(&path.to_string_lossy()) {
            #[cfg(feature = "remote")]
            return RemoteFolder::create(path, extension, if_exists, replaceable).map(Self::Remote);
            #[cfg(not(feature = "remote"))]
            return Err(
                super::target::naming(path, &io::Error::other(super::address::NO_REMOTE)).into()
            );
        }
        OutputFolder::create(path, extension, if_exists, replaceable).map(Self::Local)
    }

    /// The memory that each open file of a folder at `path` takes, besides its writer's.
    pub fn memory_per_file(path: &Path) -> usize {
        match is_remote(&path.to_string_lossy()) {
            #[cfg(feature = "remote")]
            true => super::remote::upload::UPLOAD_BYTES,
            _ => 0,
        }
    }

    pub fn temporary(&self) -> Temporary {
        match self {
            Self::Local(folder) => folder.temporary(),
            #[cfg(feature = "remote")]
            Self::Remote(folder) => folder.temporary(),
        }
    }

    /// Starts a file in the subfolder `within`, whose files are counted from 0 by `number`.
    pub fn create_file(&self, within: &Path, number: u64) -> io::Result<OutputFile> {
        match self {
            Self::Local(folder) => folder.create_file(within, number),
            #[cfg(feature = "remote")]
            Self::Remote(folder) => folder.create_file(within, number),
        }
    }

    /// Publishes the files, each of which must have been committed.
    pub fn commit(self) -> Result<()> {
        match self {
            Self::Local(folder) => folder.commit(),
            #[cfg(feature = "remote")]
            Self::Remote(folder) => folder.commit(),
        }
    }
}
