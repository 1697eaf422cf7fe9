//! `COPY … TO` one file.

use std::fs::File;
use std::io::Read;

use serde_json::json;
use tallyql::Engine;

use super::refuses;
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
    refuses(&engine, &format!("COPY {PAIRS} TO '{path}' (COLOUR red)"), "colour");
    refuses(&engine, &format!("COPY {PAIRS} TO '{path}.xyz'"), "FORMAT");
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
        refuses(&engine, &format!("{failing} {options}"), "division by zero");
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
    std::thread::scope(|scope| {
        scope.spawn(|| {
            batches(&engine(), &format!("COPY (SELECT NULL AS n) TO '{path}' (NULL '-')"))
        });
        assert_eq!(folder.read("pipe.csv"), "n\n-\n");
    });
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
fn the_bytes_do_not_depend_on_threads_or_batches() {
    let folder = Folder::new();
    let query = "SELECT x, 'row ' || x AS s, [x, NULL] AS l FROM range(9000) t(x)";
    for name in ["t.csv.gz", "t.json", "t.jsonl.zst", "t.parquet", "t.arrow"] {
        let written = |(threads, rows)| {
            let engine = Engine::builder().threads(threads).batch_size(rows).build().unwrap();
            batches(&engine, &format!("COPY ({query}) TO '{}'", folder.path(name)));
            std::fs::read(folder.path(name)).unwrap()
        };
        assert!(written((1, 8192)) == written((5, 700)), "{name}");
    }
}

#[test]
fn a_stream_of_several_blocks_reads_back_in_each_compression() {
    let (engine, folder) = (engine(), Folder::new());
    // Over 2 MB, the size of a block.
    batches(
        &engine,
        "CREATE TABLE t AS SELECT x, repeat('word ' || x, 100) AS s FROM range(3000) t(x)",
    );
    for extension in ["gz", "zst", "bz2", "xz"] {
        let path = folder.path(&format!("t.csv.{extension}"));
        let copied = format!("COPY t TO '{path}' (COMPRESSION_LEVEL 1); FROM '{path}'");
        assert!(rows(&engine, &copied) == rows(&engine, "FROM t"), "{extension}");
    }
    let (mut first_member, file) = (String::new(), File::open(folder.path("t.csv.gz")).unwrap());
    flate2::read::GzDecoder::new(file).read_to_string(&mut first_member).unwrap();
    assert_eq!(first_member.lines().count(), 3001);
}

#[test]
fn parquet_refuses_an_interval_that_it_cannot_hold() {
    let (engine, folder) = (engine(), Folder::new());
    for interval in ["-1 day", "1 microsecond", "1200 hours"] {
        let query = format!("SELECT [INTERVAL '{interval}'] AS term");
        let copy = format!("COPY ({query}) TO '{}'", folder.path("t.parquet"));
        refuses(&engine, &copy, "column term: Parquet cannot hold the interval");
    }
    assert!(folder.names().is_empty());
}
