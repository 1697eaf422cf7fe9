//! Finding what a path that is to be written leads to.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use super::address::public_name;
#[cfg(feature = "remote")]
use super::remote::bucket::{self, Bucket};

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
    let name = public_name(&path.to_string_lossy());
    io::Error::new(error.kind(), format!("cannot write {name}: {error}"))
}

/// The bucket and the key of a URL that is to be written.
#[cfg(feature = "remote")]
pub(super) fn remote_target(path: &Path) -> io::Result<(std::sync::Arc<Bucket>, String)> {
    let url = path.to_str().filter(|url| !super::address::is_web(url));
    let url = url.ok_or_else(|| {
        io::Error::other("a web address can only be read; write to a file or to S3")
    })?;
    let (name, key) = bucket::split(url);
    Ok((Bucket::open(name)?, key.to_owned()))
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
