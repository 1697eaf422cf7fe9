//! `COPY … TO`.

use serde_json::json;

use super::expect_errors;
use crate::support::{Folder, batches, engine, engines, rows};

const PAIRS: &str = "(SELECT x, x % 2 AS Odd FROM range(3) t(x))";

#[test]
fn both_spellings_of_options_work() {
    let (engine, folder) = (engine(), Folder::new());
    for (name, options, expected) in [
        ("a.csv", "", "x,Odd\n0,0\n1,1\n2,0\n"),
        ("a.tsv", "(HEADER false)", "0\t0\n1\t1\n2\t0\n"),
        ("b", "WITH (FORMAT csv, HEADER, DELIMITER ';')", "x;Odd\n0;0\n1;1\n2;0\n"),
        ("c", "STORED AS CSV OPTIONS ('format.has_header' 'false')", "0,0\n1,1\n2,0\n"),
        ("d.csv", "OPTIONS (delimiter '|', null_value '-')", "x|Odd\n0|0\n1|1\n2|0\n"),
    ] {
        batches(&engine, &format!("COPY {PAIRS} TO '{}' {options}", folder.path(name)));
        assert_eq!(folder.read(name), expected, "{options}");
    }
    let path = folder.path("e.csv");
    expect_errors(
        &engine,
        &[
            (&format!("COPY {PAIRS} TO '{path}' (COLOUR red)"), "colour"),
            (&format!("COPY {PAIRS} TO '{path}.xyz'"), "FORMAT"),
        ],
    );
    assert_eq!(folder.names(), ["a.csv", "a.tsv", "b", "c", "d.csv"]);
}

#[test]
fn rows_are_written_in_input_order() {
    for engine in engines() {
        let folder = Folder::new();
        batches(&engine, "CREATE TABLE t AS SELECT 499 - x AS x FROM range(500) t(x)");
        for (name, options) in
            [("a.csv", ""), ("b.parquet", ""), ("c.parquet", "(COMPRESSION zstd)")]
        {
            let path = folder.path(name);
            let copied = rows(&engine, &format!("COPY t TO '{path}' {options}; FROM '{path}'"));
            assert_eq!(copied, rows(&engine, "FROM t"), "{name}");
        }
    }
}

#[test]
fn a_failed_copy_leaves_the_old_file_and_nothing_else() {
    let (engine, folder) = (engine(), Folder::new());
    let path = folder.write("out.csv", "old\n");
    let failing = format!("COPY (SELECT 1 / (30000 - x) FROM range(40000) t(x)) TO '{path}'");
    for options in ["", "(NULL '-')"] {
        expect_errors(&engine, &[(&format!("{failing} {options}"), "division by zero")]);
        assert_eq!(
            (folder.read("out.csv"), folder.names()),
            ("old\n".into(), vec!["out.csv".into()])
        );
    }
}

#[test]
#[cfg(unix)]
fn a_pipe_is_never_replaced_by_a_file() {
    let folder = Folder::new();
    let path = folder.path("pipe.csv");
    assert!(std::process::Command::new("mkfifo").arg(&path).status().unwrap().success());
    expect_errors(&engine(), &[(&format!("COPY {PAIRS} TO '{path}' (NULL '-')"), "needs a file")]);
    assert!(!std::fs::metadata(&path).unwrap().is_file());
}

#[test]
fn a_copy_may_replace_its_own_input() {
    let (engine, folder) = (engine(), Folder::new());
    engine.register_path("t", folder.write("t.csv", "x\n1\n2\n")).unwrap();
    let copy = format!("COPY (SELECT x * 100 AS y FROM t) TO '{}'", folder.path("t.csv"));
    assert_eq!(rows(&engine, &format!("{copy}; SELECT y FROM t")), json!([[100], [200]]));
}

#[test]
fn partitions_become_folders_that_only_overwrite_replaces() {
    let (engine, folder) = (engine(), Folder::new());
    let path = folder.path("by [odd] 100%");
    let copy = format!("COPY {PAIRS} TO '{path}' STORED AS PARQUET PARTITIONED BY (odd)");
    batches(&engine, &copy);
    expect_errors(&engine, &[(&copy, "OVERWRITE")]);
    let again = rows(&engine, &format!("{copy} (OVERWRITE); FROM '{path}'"));
    assert_eq!(again, json!([[0, 0], [2, 0], [1, 1]]));
    assert_eq!(folder.names(), ["by [odd] 100%"]);

    folder.write("by [odd] 100%/notes.txt", "mine");
    expect_errors(
        &engine,
        &[(&format!("{copy} (OVERWRITE)"), "holds other files, such as notes.txt")],
    );
}
