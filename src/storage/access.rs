//! Who may use a file or folder. A replacement is never open to anyone whom the old one shut out.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use super::target::folder_of;
use crate::runtime::platform;

/// Gives `new` the owner, group, access lists and mode of `old`, as far as this user may.
pub(super) fn inherit(new: &File, old: &Path) -> io::Result<()> {
    let permissions = platform::inherit_owner(new, &fs::metadata(old)?)?;
    platform::copy_attributes(old, new)?;
    new.set_permissions(permissions)
}

/// Fails if the system would refuse to rename `new` over `old`, which is in the same folder.
pub(super) fn check_replaceable(new: &Path, old: &Path) -> io::Result<()> {
    let refusal = |reason: &str| {
        let message = format!("{reason}, so it cannot be replaced: write to another path");
        Err(io::Error::new(io::ErrorKind::PermissionDenied, message))
    };
    if platform::is_mount_point(old) {
        refusal("it is a mount point")
    } else if platform::is_protected(folder_of(new), new, old)? {
        refusal("it belongs to another user in a shared folder")
    } else {
        Ok(())
    }
}
