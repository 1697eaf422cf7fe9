//! What stands in for `unix.rs` on Windows, where a new file takes its access from its folder.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::windows::fs::FileExt;
use std::os::windows::io::AsHandle;
use std::path::Path;

pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.seek_read(buffer, offset)
}

pub fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    let mut written = 0;
    while written < bytes.len() {
        match file.seek_write(&bytes[written..], offset + written as u64)? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            count => written += count,
        }
    }
    Ok(())
}

pub fn close(_file: File) -> io::Result<()> {
    Ok(())
}

pub fn duplicate(stream: impl AsHandle) -> io::Result<File> {
    Ok(stream.as_handle().try_clone_to_owned()?.into())
}

pub fn inode(_metadata: &Metadata) -> u64 {
    0
}

pub fn is_pipe(_metadata: &Metadata) -> bool {
    true
}

pub fn create_private_file(path: &Path) -> io::Result<File> {
    File::create_new(path)
}

pub fn create_private_folder(path: &Path) -> io::Result<()> {
    fs::create_dir(path)
}

#[cfg(feature = "cluster")]
pub fn make_private(_folder: &mut tempfile::Builder) {}

pub fn is_protected(_folder: &Path, _new: &Path, _old: &Path) -> io::Result<bool> {
    Ok(false)
}

pub fn inherit_owner(_new: &File, old: &Metadata) -> io::Result<fs::Permissions> {
    Ok(old.permissions())
}
