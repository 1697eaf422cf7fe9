//! Telling one version of a file from the next without reading it.

use std::fs::Metadata;
use std::time::SystemTime;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct FileVersion {
    pub size: u64,
    pub modified: Option<SystemTime>,
    /// With the inode, tells a file from one that was renamed over it within a tick of the clock.
    created: Option<SystemTime>,
    inode: u64,
}

impl FileVersion {
    pub fn of(metadata: &Metadata) -> Self {
        #[cfg(unix)]
        let inode = std::os::unix::fs::MetadataExt::ino(metadata);
        #[cfg(not(unix))]
        let inode = 0;
        let (modified, created) = (metadata.modified().ok(), metadata.created().ok());
        Self { size: metadata.len(), modified, created, inode }
    }
}
