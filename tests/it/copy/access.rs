//! A replaced file or folder is open to nobody new.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};

use rustix::fs::{XattrFlags, getxattr, setxattr};

use super::tree;
use crate::support::{Folder, batches, engine};

const ACCESS_LIST: &str = "system.posix_acl_access";
const DEFAULT_LIST: &str = "system.posix_acl_default";

fn mode(path: &str) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o7777
}

/// A list, as the kernel stores it, that admits the owner and user 4242 but not the group.
fn list_with_a_guest() -> Vec<u8> {
    const NO_ID: u32 = u32::MAX;
    let entries =
        [(1_u16, 7_u16, NO_ID), (2, 7, 4242), (4, 0, NO_ID), (16, 7, NO_ID), (32, 0, NO_ID)];
    let entry = |(tag, rights, id): (u16, u16, u32)| {
        [&tag.to_le_bytes()[..], &rights.to_le_bytes(), &id.to_le_bytes()].concat()
    };
    [2_u32.to_le_bytes().to_vec(), entries.map(entry).concat()].concat()
}

fn access_list(path: &str) -> Option<Vec<u8>> {
    let mut list = [0; 256];
    let length = getxattr(path, ACCESS_LIST, &mut list[..]).ok()?;
    Some(list[..length].to_vec())
}

#[test]
fn an_access_list_is_neither_lost_nor_gained() {
    let (engine, folder, list) = (engine(), Folder::new(), list_with_a_guest());
    let (shared, plain) = (folder.write("shared.csv", ""), folder.write("plain.csv", ""));
    let part = folder.write("d/old.csv", "");
    match setxattr(&*shared, ACCESS_LIST, &list, XattrFlags::empty()) {
        Err(rustix::io::Errno::NOTSUP) => return eprintln!("this file system has no access lists"),
        other => other.unwrap(),
    }
    setxattr(&*part, ACCESS_LIST, &list, XattrFlags::empty()).unwrap();
    setxattr(folder.path(""), DEFAULT_LIST, &list, XattrFlags::empty()).unwrap();
    for path in [&shared, &plain, &folder.path("d/")] {
        batches(&engine, &format!("COPY (SELECT 1) TO '{path}' (FORMAT csv, OVERWRITE)"));
    }
    assert_eq!(access_list(&shared).as_ref(), Some(&list));
    assert_eq!(access_list(&folder.path("d/part-00000.csv")).as_ref(), Some(&list));
    assert_eq!((access_list(&plain), access_list(&folder.path("d"))), (None, None));
}

#[test]
fn a_folder_and_its_contents_keep_their_modes_behind_a_link() {
    let (engine, folder) = (engine(), Folder::new());
    folder.write("real/k=1/old.csv", "v\n1\n");
    for (name, mode) in [("real", 0o2750), ("real/k=1", 0o700), ("real/k=1/old.csv", 0o600)] {
        fs::set_permissions(folder.path(name), Permissions::from_mode(mode)).unwrap();
    }
    symlink("real", folder.path("link")).unwrap();
    for (key, option) in [(2, "OVERWRITE"), (2, "APPEND"), (3, "APPEND")] {
        let target = format!("'{}' (FORMAT csv, PARTITION_BY k, {option})", folder.path("link/"));
        batches(&engine, &format!("COPY (SELECT 5 AS v, {key} AS k) TO {target}"));
    }
    assert!(fs::symlink_metadata(folder.path("link")).unwrap().is_symlink());
    let names = ["k=2/part-00000.csv", "k=2/part-00001.csv", "k=3/part-00000.csv"];
    assert_eq!(tree(&folder.path("real")), names);
    let modes = ["", "k=2", names[0]].map(|name| mode(&folder.path(&format!("real/{name}"))));
    assert_eq!(modes, [0o2750, 0o700, 0o600]);
}
