//! Storage: files that change, can be read only once, or are compressed.

use serde_json::json;

use super::{Outcome, assert_says, gzip, read, refusal};
use crate::support::{Folder, engine, error, rows};

#[test]
fn a_table_follows_its_file() {
    let (folder, engine) = (Folder::new(), engine());
    let path = folder.write("t.csv", "a,b\n1,2\n");
    engine.register_path("t", &path).unwrap();
    rows(&engine, &format!("COPY (SELECT b, a + 0.5 AS c FROM t) TO '{path}'"));
    assert_eq!(rows(&engine, "SELECT c, b FROM t"), json!([[1.5, 2]]));

    std::fs::remove_file(&path).unwrap();
    assert_says(&error(&engine, "FROM t"), &["t.csv"]);
}

#[test]
fn a_table_follows_its_folder() {
    let (folder, engine) = (Folder::new(), engine());
    folder.write("a.csv", "x\n1\n");
    engine.register_path("t", folder.path("")).unwrap();
    folder.write("b.csv", "x\n2\n");
    assert_eq!(rows(&engine, "FROM t"), json!([[1], [2]]));
}

#[test]
fn a_table_warns_once() {
    let (folder, engine) = (Folder::new(), engine());
    let warnings = engine.register_path("t", folder.write("t.csv", "x,y\n1,2\n\n3,4\n")).unwrap();
    assert_eq!(warnings.len(), 1);
    assert!(Outcome::of(&engine, "FROM t").warnings.is_empty());
}

#[cfg(unix)]
#[test]
fn a_pipe_can_be_read_twice() {
    let folder = Folder::new();
    let path = folder.path("pipe");
    assert!(std::process::Command::new("mkfifo").arg(&path).status().unwrap().success());
    let sql = format!("SELECT count(*), sum(a.x) FROM '{path}' a, '{path}' b");
    let writer = std::thread::spawn(move || std::fs::write(path, "x\n1\n2\n"));
    assert_eq!(rows(&engine(), &sql), json!([[4, 6]]));
    writer.join().unwrap().unwrap();
}

#[test]
fn padded_gzip_and_zstd_with_a_long_window_are_read() {
    let padded = [gzip(b"x\n1\n"), vec![0; 3], gzip(b"2\n"), vec![0; 100_000]].concat();
    assert_eq!(read(&padded, "").rows, json!([[1], [2]]));
    assert_says(&refusal([&padded[..], b"junk"].concat(), ""), &["gzip", "damaged"]);

    let mut long = zstd::Encoder::new(Vec::new(), 1).unwrap();
    long.window_log(28).unwrap();
    std::io::copy(&mut &b"x\n1\n"[..], &mut long).unwrap();
    assert_eq!(read(long.finish().unwrap(), "").rows, json!([[1]]));
}
