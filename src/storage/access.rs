//! Who may use a file or folder. A replacement is never open to anyone whom the old one shut out.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use super::system;

/// Creates a file that nobody else can open.
pub(super) fn create_private_file(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create_new(true).open(path)
}

/// Creates a folder that nobody else can enter.
pub(super) fn create_private_folder(path: &Path) -> io::Result<()> {
    let builder = &mut fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(builder, 0o700);
    builder.create(path)
}

/// Gives `new` the owner, group, access lists and mode of `old`, as far as this user may.
pub(super) fn inherit(new: &File, old: &Path) -> io::Result<()> {
    let permissions = inherit_owner(new, &fs::metadata(old)?)?;
    system::copy_attributes(old, new)?;
    new.set_permissions(permissions)
}

/// Returns the permissions that suit the owner and group that `new` ends up with.
#[cfg(unix)]
fn inherit_owner(new: &File, old: &fs::Metadata) -> io::Result<fs::Permissions> {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
    // Only root may give a file away, and only a member may give it to a group.
    fchown(new, Some(old.uid()), Some(old.gid()))
        .or_else(|_| fchown(new, None, Some(old.gid())))
        .ok();
    let now = new.metadata()?;
    let mode = safe_mode(old.mode(), now.uid() == old.uid(), now.gid() == old.gid());
    Ok(fs::Permissions::from_mode(mode))
}

#[cfg(not(unix))]
fn inherit_owner(_new: &File, old: &fs::Metadata) -> io::Result<fs::Permissions> {
    Ok(old.permissions())
}

/// Under another group, the group and everyone else get only what both had.
#[cfg(unix)]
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

/// Fails if the system would refuse to rename `new` over `old`, which is in the same folder.
pub(super) fn check_replaceable(new: &Path, old: &Path) -> io::Result<()> {
    let refusal = |reason: &str| {
        let message = format!("{reason}, so it cannot be replaced: write to another path");
        Err(io::Error::new(io::ErrorKind::PermissionDenied, message))
    };
    if system::is_mount_point(old) {
        return refusal("it is a mount point");
    }
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        const STICKY: u32 = 0o1000;
        const ROOT: u32 = 0;
        let folder = fs::metadata(super::target::folder_of(new))?;
        let allowed = [ROOT, folder.uid(), fs::metadata(old)?.uid()];
        if folder.mode() & STICKY != 0 && !allowed.contains(&fs::metadata(new)?.uid()) {
            return refusal("it belongs to another user in a shared folder");
        }
    }
    Ok(())
}

#[cfg(all(test, unix))]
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
