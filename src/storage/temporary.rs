//! Hidden files and folders in which output is written before it takes its name.
//!
//! All are listed in one place, so that a program that is ending on a signal can remove them.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

pub(super) const PREFIX: &str = ".tallyql-";

/// Those of this process, or `None` once [`remove_all`] has been called.
static LIVE: Mutex<Option<Vec<PathBuf>>> = Mutex::new(Some(Vec::new()));

/// A temporary file or folder. It is removed as soon as any clone is dropped, so a task that is
/// cancelled can clean up after a thread that is still writing.
#[derive(Debug, Clone)]
pub(crate) struct Temporary(PathBuf);

impl Temporary {
    /// Calls `make` with an unused path in `folder`.
    pub(super) fn create<T>(
        folder: &Path,
        make: impl FnMut(&Path) -> io::Result<T>,
    ) -> io::Result<(T, Self)> {
        let mut live = LIVE.lock();
        let live = live.as_mut().ok_or_else(abandoned)?;
        let (made, path) =
            tempfile::Builder::new().prefix(PREFIX).make_in(folder, make)?.into_parts();
        let path = path.keep()?;
        live.push(path.clone());
        Ok((made, Self(path)))
    }

    pub(super) fn path(&self) -> &Path {
        &self.0
    }

    /// Runs `work` unless this has been removed, and puts off any removal until it returns.
    pub(super) fn while_live<T>(&self, work: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        let live = LIVE.lock();
        if live.as_ref().is_some_and(|all| all.contains(&self.0)) {
            work()
        } else {
            Err(abandoned())
        }
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        if let Some(live) = &mut *LIVE.lock() {
            live.extract_if(.., |path| *path == self.0).for_each(remove);
        }
    }
}

/// A new folder in `parent` that only this user can enter. It is removed when dropped.
#[cfg(feature = "cluster")]
pub(crate) fn private_folder(parent: &Path) -> io::Result<tempfile::TempDir> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    builder.prefix("tallyql-").tempdir_in(parent)
}

/// Removes every temporary file and folder of this process, and makes later ones fail.
pub(super) fn remove_all() {
    let mut live = LIVE.lock();
    live.take().into_iter().flatten().for_each(remove);
}

/// Nothing is there if it has been renamed, and no other failure can be helped either.
fn remove(path: PathBuf) {
    fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)).ok();
}

fn abandoned() -> io::Error {
    io::Error::other("the output was abandoned")
}
