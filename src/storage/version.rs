//! Telling one version of a file from the next without reading it.

use std::fs::Metadata;
use std::sync::Arc;
use std::time::SystemTime;

use crate::runtime::platform;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct FileVersion {
    pub size: u64,
    pub modified: Option<SystemTime>,
    /// With the inode, tells a file from one that was renamed over it within a tick of the clock.
    created: Option<SystemTime>,
    inode: u64,
    /// A remote file's ETag or time of change. It is empty if the server gives neither.
    pub tag: Option<Arc<str>>,
}

impl FileVersion {
    pub fn of(metadata: &Metadata) -> Self {
        let (modified, created) = (metadata.modified().ok(), metadata.created().ok());
        Self {
            size: metadata.len(),
            modified,
            created,
            inode: platform::inode(metadata),
            tag: None,
        }
    }

    #[cfg(feature = "remote")]
    pub fn remote(size: u64, tag: String) -> Self {
        Self { size, modified: None, created: None, inode: 0, tag: Some(tag.into()) }
    }
}
