//! Finding what a path that is to be written leads to.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

/// Linux gives up on a chain of links at this length.
const MAX_LINKS: usize = 40;

/// Where a chain of links ends, whether or not anything is there yet. It ends at a descriptor.
pub(super) fn follow_links(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        match fs::read_link(&path) {
            Ok(next) if Descriptor::at(&path).is_none() => path = folder_of(&path).join(next),
            _ => break,
        }
    }
    path
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// `error`, as the failure to write `path`.
pub(super) fn naming(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display()))
}

/// A file that some process has open, which is where `/dev/stdout` leads. It belongs to whoever
/// opened it, and must not be replaced.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Descriptor {
    StandardOutput,
    StandardError,
    Other,
}

impl Descriptor {
    pub fn at(path: &Path) -> Option<Self> {
        // Other paths through /proc, such as /proc/self/cwd, lead to ordinary files.
        let folder = fs::canonicalize(folder_of(path)).ok()?;
        let is_own = folder == Path::new("/dev/fd")
            || fs::canonicalize("/proc/self/fd").is_ok_and(|own| own == folder);
        match path.file_name()?.to_str()? {
            "1" if is_own => Some(Self::StandardOutput),
            "2" if is_own => Some(Self::StandardError),
            _ if is_own || folder.starts_with("/proc") && folder.ends_with("fd") => {
                Some(Self::Other)
            }
            _ => None,
        }
    }
}
