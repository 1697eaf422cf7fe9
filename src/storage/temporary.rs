//! Hidden files and folders in which output is written before it takes its name.
//!
//! All are listed in one place, so that a program that is ending on a signal can remove them.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

pub(super) const PREFIX: &str = ".tallyql-";

/// Those of this process, or `None` once [`remove_all`] has been called.
static LIVE: Mutex<Option<Vec<Place>>> = Mutex::new(Some(Vec::new()));

/// A temporary file or folder. It is removed as soon as any clone is dropped, so a task that is
/// cancelled can clean up after a thread that is still writing.
#[derive(Debug, Clone)]
pub(crate) struct Temporary(Place);

#[derive(Debug, Clone, PartialEq)]
enum Place {
    Local(PathBuf),
    /// Uploads, which are aborted by whoever holds them. They only must not be completed.
    #[cfg(feature = "remote")]
    Remote(uuid::Uuid),
}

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
        live.push(Place::Local(path.clone()));
        Ok((made, Self(Place::Local(path))))
    }

    #[cfg(feature = "remote")]
    pub(super) fn remote() -> io::Result<Self> {
        let place = Place::Remote(uuid::Uuid::new_v4());
        LIVE.lock().as_mut().ok_or_else(abandoned)?.push(place.clone());
        Ok(Self(place))
    }

    pub(super) fn path(&self) -> &Path {
        match &self.0 {
            Place::Local(path) => path,
            #[cfg(feature = "remote")]
            Place::Remote(_) => Path::new(""),
        }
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
            live.extract_if(.., |place| *place == self.0).for_each(remove);
        }
    }
}

/// A new folder in `parent` that only this user can enter. It is removed when dropped.
#[cfg(feature = "cluster")]
pub(crate) fn private_folder(parent: &Path) -> io::Result<tempfile::TempDir> {
    let mut builder = tempfile::Builder::new();
    crate::runtime::platform::make_private(&mut builder);
    builder.prefix("tallyql-").tempdir_in(parent)
}

/// Removes every temporary file and folder of this process, and makes later ones fail.
pub(super) fn remove_all() {
    let mut live = LIVE.lock();
    live.take().into_iter().flatten().for_each(remove);
    #[cfg(feature = "remote")]
    super::remote::upload::abort_all();
}

/// Nothing is there if it has been renamed, and no other failure can be helped either.
fn remove(place: Place) {
    match place {
        Place::Local(path) => drop(fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path))),
        #[cfg(feature = "remote")]
        Place::Remote(_) => {}
    }
}

fn abandoned() -> io::Error {
    io::Error::other("the output was abandoned")
}
