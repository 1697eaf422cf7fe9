//! `COPY … TO` a folder, with and without partitions.

use serde_json::json;
use tallyql::Engine;

use super::{refuses, tree};
use crate::support::{Folder, batches, engine, engines, rows};

const PAIRS: &str = "(SELECT x, x % 2 AS Odd FROM range(3) t(x))";

#[test]
fn partitions_become_folders_that_only_overwrite_replaces() {
    let (engine, folder) = (engine(), Folder::new());
    let path = folder.path("by [odd] 100%");
    let copy = format!("COPY {PAIRS} TO '{path}' STORED AS PARQUET PARTITIONED BY (odd)");
    batches(&engine, &copy);
    refuses(&engine, &copy, "OVERWRITE");
    let again = rows(&engine, &format!("{copy} (OVERWRITE); FROM '{path}'"));
    assert_eq!(again, json!([[0, 0], [2, 0], [1, 1]]));
    assert_eq!(folder.names(), ["by [odd] 100%"]);

    for name in ["Odd=1/notes.txt", "Notes.txt"] {
        folder.write(&format!("by [odd] 100%/{name}"), "mine");
        refuses(&engine, &format!("{copy} (OVERWRITE)"), &format!("other files, such as {name}"));
    }
}

#[test]
fn a_folder_of_many_files_reads_back_in_order() {
    for engine in engines() {
        let folder = Folder::new();
        batches(&engine, "SET datafusion.execution.soft_max_rows_per_output_file = 7");
        batches(&engine, "CREATE TABLE t AS SELECT 99 - x AS x FROM range(100) t(x)");
        for format in ["csv", "json", "parquet", "arrow"] {
            let path = folder.path(format);
            let copy = format!("COPY t TO '{path}/' (FORMAT {format}");
            let copied = rows(&engine, &format!("{copy}); {copy}, APPEND); FROM '{path}'"));
            assert_eq!(copied, rows(&engine, "FROM t UNION ALL FROM t"), "{format}");
            assert_eq!(tree(&path).len(), 30);
        }
    }
}

#[test]
fn any_text_as_a_key_stays_inside_the_target() {
    let (engine, folder) = (engine(), Folder::new());
    let keys = "(NULL), (''), ('..'), ('../x'), ('a=b'), ('50%'), ('null'), ('__HIVE_DEFAULT_PARTITION__')";
    let query = format!("SELECT 1 AS v, k FROM (VALUES {keys}) t(k)");
    batches(
        &engine,
        &format!("COPY ({query}) TO '{}' (FORMAT csv, PARTITION_BY k)", folder.path("d")),
    );
    let names = [
        "",
        "%5F_HIVE_DEFAULT_PARTITION__",
        "%6Eull",
        "..%2Fx",
        "..",
        "50%25",
        "__HIVE_DEFAULT_PARTITION__",
        "a%3Db",
    ];
    let mut expected = names.map(|name| format!("d/k={name}/part-00000.csv"));
    expected.sort();
    assert_eq!(tree(&folder.path("")), expected);
}

#[test]
fn a_key_has_the_type_that_an_option_or_all_its_files_state() {
    let (engine, folder) = (engine(), Folder::new());
    let path = folder.path("d");
    let copy = |key| {
        format!(
            "COPY (SELECT 1 AS v, {key} AS k) TO '{path}' (FORMAT parquet, PARTITION_BY k, APPEND)"
        )
    };
    let read =
        |options| format!("SELECT DISTINCT arrow_typeof(k) FROM read_parquet('{path}'{options})");
    batches(&engine, &copy("'7'"));
    assert_eq!(rows(&engine, &read("")), json!([["Utf8View"]]));
    batches(&engine, &copy("300::SMALLINT"));
    assert_eq!(rows(&engine, &read("")), json!([["Int64"]]));
    assert_eq!(rows(&engine, &read(", hive_types => {'K': 'INT'}")), json!([["Int32"]]));
    assert_eq!(rows(&engine, &read(", hive_types_autocast => false")), json!([["Utf8View"]]));
    refuses(&engine, &read(", hive_types => {'k': 'TINYINT'}"), "\"300\", which is no TINYINT");
    refuses(&engine, &read(", hive_types => {'j': 'INT'}"), "in no folder j=");
}

#[test]
fn partitions_beyond_the_open_files_and_the_memory_keep_their_order() {
    let folder = Folder::new();
    let engine = Engine::builder().threads(2).memory_limit(16 << 20).build().unwrap();
    // About 6 MB, of which the writer may hold 2.
    let query = "SELECT x, repeat('.', 300) AS pad, x * 7 % 90 AS k FROM range(18000) t(x)";
    let path = folder.path("d");
    batches(&engine, &format!("COPY ({query}) TO '{path}' (FORMAT parquet, PARTITION_BY (k))"));
    assert_eq!(tree(&path).len(), 90);
    let lists = |from: &str| format!("SELECT k, group_list(x) FROM {from} GROUP BY k ORDER BY k");
    let plain = crate::support::engine();
    assert!(
        rows(&plain, &lists(&format!("'{path}'"))) == rows(&plain, &lists(&format!("({query})")))
    );
}

#[test]
fn a_failure_leaves_the_folder_as_it_was() {
    let (engine, folder) = (engine(), Folder::new());
    folder.write("d/k=1/old.csv", "x\n1\n");
    let failing = "SELECT 1 / (30000 - x) AS x, x % 40 AS k FROM range(40000) t(x)";
    let long_key = "SELECT 1 AS x, repeat('k', 300) AS k";
    for (query, cause) in [(failing, "division by zero"), (long_key, "too long")] {
        for (name, option) in [("d", "OVERWRITE"), ("d", "APPEND"), ("new", "APPEND")] {
            let options = format!("FORMAT csv, PARTITION_BY (k), {option}");
            refuses(
                &engine,
                &format!("COPY ({query}) TO '{}' ({options})", folder.path(name)),
                cause,
            );
            assert_eq!(tree(&folder.path("")), ["d/k=1/old.csv"]);
            assert_eq!(folder.names(), ["d"]);
        }
    }
}

#[test]
fn keys_are_plain_and_leave_the_files_a_column() {
    let (engine, folder) = (engine(), Folder::new());
    let copy = |options: &str| {
        format!("COPY (SELECT 1 AS a, [2] AS l) TO '{}' (FORMAT csv, {options})", folder.path("d"))
    };
    refuses(&engine, &copy("PARTITION_BY (l)"), "cannot be a partition key");
    refuses(&engine, &copy("PARTITION_BY (a, A)"), "twice");
    batches(&engine, &copy("PARTITION_BY (a), WRITE_PARTITION_COLUMNS"));
    assert_eq!(folder.read("d/a=1/part-00000.csv"), "a,l\n1,[2]\n");
    let all = format!("COPY {PAIRS} TO '{}' (FORMAT csv, PARTITION_BY (x, odd))", folder.path("e"));
    refuses(&engine, &all, "WRITE_PARTITION_COLUMNS");
}
