//! `OutputFile`: the target is replaced whole or not at all.

use std::fs::{self, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};
use std::path::Path;
use std::process::Command;

use tallyql::{Format, OutputFile};
use tempfile::tempdir;

fn commit(file: std::io::Result<OutputFile>, text: &str) {
    let mut file = file.unwrap();
    file.write_all(text.as_bytes()).unwrap();
    file.commit().unwrap();
}

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

#[test]
fn a_dropped_file_leaves_the_old_one_and_nothing_else() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("out.csv");
    fs::write(&path, "old").unwrap();
    OutputFile::create(&path).unwrap().write_all(b"half").unwrap();
    assert_eq!(fs::read_to_string(&path).unwrap(), "old");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}

#[test]
fn permissions_are_the_old_file_s_or_the_usual_ones() {
    let folder = tempdir().unwrap();
    let (old, new) = (folder.path().join("old"), folder.path().join("new"));
    fs::write(&old, "").unwrap();
    commit(OutputFile::create(&new), "");
    assert_eq!(mode(&new), mode(&old));
    fs::set_permissions(&old, Permissions::from_mode(0o670)).unwrap();
    commit(OutputFile::create(&old), "");
    assert_eq!(mode(&old), 0o670);
}

#[test]
fn a_link_is_followed_even_to_a_missing_file() {
    let folder = tempdir().unwrap();
    let link = folder.path().join("link");
    fs::create_dir(folder.path().join("inner")).unwrap();
    symlink("inner/real", &link).unwrap();
    for text in ["first", "second"] {
        commit(OutputFile::create(&link), text);
        assert!(link.is_symlink());
        assert_eq!(fs::read_to_string(folder.path().join("inner/real")).unwrap(), text);
    }
}

#[test]
fn a_pipe_is_written_to_and_stays_a_pipe() {
    let folder = tempdir().unwrap();
    let pipe = folder.path().join("pipe");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    std::thread::scope(|scope| {
        scope.spawn(|| commit(OutputFile::create(&pipe), "through"));
        assert_eq!(fs::read_to_string(&pipe).unwrap(), "through");
    });
    assert!(fs::metadata(&pipe).unwrap().file_type().is_fifo());
}

#[test]
fn the_extension_chooses_compression_and_appending_keeps_it_readable() {
    let folder = tempdir().unwrap();
    let written = |name| {
        let path = folder.path().join(name);
        commit(OutputFile::append(&path), "a");
        commit(OutputFile::append(&path), "b");
        fs::File::open(path).unwrap()
    };
    let mut text = String::new();
    flate2::read::MultiGzDecoder::new(written("t.csv.gz")).read_to_string(&mut text).unwrap();
    assert_eq!(text, "ab");
    assert_eq!(zstd::decode_all(written("t.csv.zst")).unwrap(), b"ab");
    assert_eq!(Format::from_path("T.NDJSON.GZ"), Some(Format::Jsonl));
    assert_eq!(Format::from_path("t.gz"), None);
}

#[test]
fn a_target_that_cannot_be_a_file_is_refused_by_name() {
    let folder = tempdir().unwrap();
    for name in ["", "missing/out.csv", "new/"] {
        let path = folder.path().join(name);
        let message = OutputFile::create(&path).unwrap_err().to_string();
        assert!(message.starts_with(&format!("cannot write {}: ", path.display())), "{message}");
        assert!(!message.contains(".tallyql-"), "{message}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}
