//! What stands in for `linux.rs` on other systems. It is compiled on Linux too, so that it is checked.

use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::path::Path;

pub fn copy_attributes(_old: &Path, _new: &File) -> io::Result<()> {
    Ok(())
}

pub fn is_mount_point(_path: &Path) -> bool {
    false
}

pub fn is_writable(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| !metadata.permissions().readonly())
}

pub fn exchange(_a: &Path, _b: &Path) -> bool {
    false
}

pub fn rename_new(from: &Path, to: &Path) -> io::Result<()> {
    if to.symlink_metadata().is_ok() {
        return Err(io::ErrorKind::AlreadyExists.into());
    }
    std::fs::rename(from, to)
}

pub fn sync_file_system(_folder: &Path) -> io::Result<bool> {
    Ok(false)
}

pub fn advise_huge_pages<T>(_memory: &mut [MaybeUninit<T>], _page_bytes: usize) {}

pub fn start_writeback(_file: &File) {}
