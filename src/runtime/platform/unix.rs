//! Files, their owners and their modes, on Unix.

use std::fs::{self, DirBuilder, File, Metadata};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{
    DirBuilderExt, FileExt, FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown,
};
use std::path::Path;

/// Reads without moving a position that other threads share.
pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(buffer, offset)
}

pub fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

/// Closes `file`. Dropping it would hide an error that a network file system reports only now.
pub fn close(file: File) -> io::Result<()> {
    Ok(nix::unistd::close(file)?)
}

/// A second handle on standard output or standard error, which shares its position.
pub fn duplicate(stream: impl AsFd) -> io::Result<File> {
    Ok(stream.as_fd().try_clone_to_owned()?.into())
}

pub fn inode(metadata: &Metadata) -> u64 {
    metadata.ino()
}

pub fn is_pipe(metadata: &Metadata) -> bool {
    metadata.file_type().is_fifo()
}

/// Creates a file that nobody else can open.
pub fn create_private_file(path: &Path) -> io::Result<File> {
    File::options().mode(0o600).write(true).create_new(true).open(path)
}

/// Creates a folder that nobody else can enter.
pub fn create_private_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().mode(0o700).create(path)
}

#[cfg(feature = "cluster")]
pub fn make_private(folder: &mut tempfile::Builder) {
    folder.permissions(fs::Permissions::from_mode(0o700));
}

/// Whether `folder` is sticky, as `/tmp` is, and so forbids the owner of `new` to replace `old`.
pub fn is_protected(folder: &Path, new: &Path, old: &Path) -> io::Result<bool> {
    const STICKY: u32 = 0o1000;
    const ROOT: u32 = 0;
    let folder = fs::metadata(folder)?;
    let allowed = [ROOT, folder.uid(), fs::metadata(old)?.uid()];
    Ok(folder.mode() & STICKY != 0 && !allowed.contains(&fs::metadata(new)?.uid()))
}

/// Returns the permissions that suit the owner and group that `new` ends up with.
pub fn inherit_owner(new: &File, old: &Metadata) -> io::Result<fs::Permissions> {
    // Only root may give a file away, and only a member may give it to a group.
    fchown(new, Some(old.uid()), Some(old.gid()))
        .or_else(|_| fchown(new, None, Some(old.gid())))
        .ok();
    let now = new.metadata()?;
    let mode = safe_mode(old.mode(), now.uid() == old.uid(), now.gid() == old.gid());
    Ok(fs::Permissions::from_mode(mode))
}

/// Under another group, the group and everyone else get only what both had.
fn safe_mode(mut mode: u32, has_same_owner: bool, has_same_group: bool) -> u32 {
    const SET_USER: u32 = 0o4000;
    const SET_GROUP: u32 = 0o2000;
    if !has_same_owner {
        mode &= !SET_USER;
    }
    if !has_same_group {
        let common = mode & (mode >> 3) & 0o7;
        mode = mode & !(SET_GROUP | 0o77) | common << 3 | common;
    }
    mode
}

#[cfg(test)]
mod tests {
    use super::safe_mode;

    #[test]
    fn another_group_gains_nothing() {
        assert_eq!(safe_mode(0o6664, true, true), 0o6664);
        assert_eq!(safe_mode(0o6664, false, true), 0o2664);
        assert_eq!(safe_mode(0o2660, true, false), 0o600);
        assert_eq!(safe_mode(0o664, true, false), 0o644);
        assert_eq!(safe_mode(0o606, true, false), 0o600);
    }
}
