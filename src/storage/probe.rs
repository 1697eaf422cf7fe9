//! Testing what is at a path, without opening it.

use std::path::Path;

pub(crate) fn exists(path: impl AsRef<Path>) -> bool {
    path.as_ref().exists()
}

pub(crate) fn is_folder(path: impl AsRef<Path>) -> bool {
    path.as_ref().is_dir()
}

pub(crate) fn is_file(path: impl AsRef<Path>) -> bool {
    path.as_ref().is_file()
}
