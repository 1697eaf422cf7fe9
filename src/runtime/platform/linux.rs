//! The calls of Linux for replacing files and for huge pages, which the standard library lacks.

use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;
use std::path::Path;

use rustix::fs::{
    self, Access, AtFlags, CWD, RenameFlags, StatxAttributes, StatxFlags, XattrFlags,
};
use rustix::io::Errno;

/// The kernel's limit on the value of an extended attribute, and on a file's list of names.
const MAX_ATTRIBUTE_BYTES: usize = 64 << 10;
const ACCESS_LISTS: [&[u8]; 3] =
    [b"system.posix_acl_access", b"system.posix_acl_default", b"system.nfs4_acl"];
/// These vouch for a file's contents, so they must not pass to other contents.
const CONTENT_ATTRIBUTES: [&[u8]; 3] = [b"security.capability", b"security.ima", b"security.evm"];

/// Gives `new` exactly the access lists of `old`, and what it can of its other attributes.
pub fn copy_attributes(old: &Path, new: &File) -> io::Result<()> {
    // A new file starts with its folder's default list, which the old one may not have had.
    for name in ACCESS_LISTS {
        fs::fremovexattr(new, name).ok();
    }
    let mut names = vec![0_u8; MAX_ATTRIBUTE_BYTES];
    let length = match fs::listxattr(old, &mut names[..]) {
        Ok(0) | Err(Errno::NOTSUP) => return Ok(()),
        other => other?,
    };
    let mut value = vec![0_u8; MAX_ATTRIBUTE_BYTES];
    let names = names[..length].split(|&byte| byte == 0);
    for name in names.filter(|name| !name.is_empty() && !CONTENT_ATTRIBUTES.contains(name)) {
        let copied = fs::getxattr(old, name, &mut value[..])
            .and_then(|length| fs::fsetxattr(new, name, &value[..length], XattrFlags::empty()));
        if ACCESS_LISTS.contains(&name) {
            copied?;
        }
    }
    Ok(())
}

pub fn is_mount_point(path: &Path) -> bool {
    fs::statx(CWD, path, AtFlags::empty(), StatxFlags::empty())
        .is_ok_and(|status| status.stx_attributes.contains(StatxAttributes::MOUNT_ROOT))
}

pub fn is_writable(path: &Path) -> bool {
    fs::access(path, Access::WRITE_OK).is_ok()
}

/// Swaps two names in one step. Tells whether it could, as not every file system can.
pub fn exchange(a: &Path, b: &Path) -> bool {
    fs::renameat_with(CWD, a, CWD, b, RenameFlags::EXCHANGE).is_ok()
}

/// Renames `from`, unless `to` is taken.
pub fn rename_new(from: &Path, to: &Path) -> io::Result<()> {
    match fs::renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
        Err(Errno::INVAL | Errno::NOSYS) => super::not_linux::rename_new(from, to),
        other => Ok(other?),
    }
}

/// Syncs all the files of the file system that holds `folder`. Tells whether it could.
pub fn sync_file_system(folder: &Path) -> io::Result<bool> {
    fs::syncfs(File::open(folder)?)?;
    Ok(true)
}

/// Asks for pages of `page_bytes` wherever a whole one lies within `memory`.
pub fn advise_huge_pages<T>(memory: &mut [MaybeUninit<T>], page_bytes: usize) {
    let skipped = memory.as_ptr().addr().wrapping_neg() % page_bytes;
    let length = size_of_val(memory).saturating_sub(skipped) / page_bytes * page_bytes;
    if length > 0 {
        let start = memory.as_mut_ptr().cast::<u8>().wrapping_add(skipped);
        // SAFETY: the range is within `memory`, and this advice changes no contents.
        unsafe { libc::madvise(start.cast(), length, libc::MADV_HUGEPAGE) };
    }
}

/// Has the disk begin on what has been written, so that a sync at the end has little to wait for.
/// That sync reports any failure.
pub fn start_writeback(file: &File) {
    // SAFETY: it takes only numbers, and the file is open.
    unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
}
