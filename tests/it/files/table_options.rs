//! The options and table functions that concern any table of files.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, StringArray};
use serde_json::json;
use tallyql::{Engine, ErrorKind};

use super::{Outcome, assert_says, scan_line, write_parquet};
use crate::support::{Folder, columns, engine, engines, error, rows};

fn numbers(range: std::ops::Range<i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(range))
}

#[test]
fn every_format_has_filename_and_file_row_number() {
    for (reader, format) in [
        ("read_csv_auto", "csv"),
        ("parquet_scan", "parquet"),
        ("read_json_auto", "json"),
        ("read_ndjson", "jsonl"),
        ("read_arrow", "arrow"),
    ] {
        let folder = Folder::new();
        let [a, b] = ["k=1/a", "k=2/b"].map(|name| folder.write(&format!("{name}.{format}"), ""));
        rows(
            &engine(),
            &format!("COPY (FROM range(10, 14) t(x)) TO '{a}'; COPY (SELECT 20 AS x) TO '{b}'"),
        );
        let sql = format!(
            "FROM {reader}('{}', filename => true, file_row_number => true) WHERE x > 12",
            folder.path("")
        );
        for engine in engines() {
            let outcome = Outcome::of(&engine, &sql);
            assert_eq!(outcome.names, ["x", "file_row_number", "filename", "k"]);
            assert_eq!(outcome.rows, json!([[13, 3, a, 1], [20, 0, b, 2]]), "{format}");
        }
    }
}

#[test]
fn row_numbers_count_the_row_groups_that_are_skipped() {
    let path = Folder::new();
    let from = format!("FROM '{}'", write_parquet(&path, "t", &[("x", numbers(100..200))], 10));
    let sql = format!("SELECT file_row_number {from} WHERE x IN (137, 199)");
    assert!(scan_line(&sql).contains("pruned=8"));
    assert_eq!(rows(&engine(), &sql), json!([[37], [99]]));
}

#[test]
fn filename_is_there_for_a_query_that_names_it() {
    let (folder, engine) = (Folder::new(), engine());
    let (a, b) = (folder.write("a.csv", "x\n1\n2\n"), folder.write("b.csv", "x\n3\n"));
    let all = folder.path("*.csv");
    engine.register_path("t", folder.path("")).unwrap();
    for (sql, expected) in [
        (
            format!("SELECT DISTINCT filename FROM '{all}' ORDER BY filename DESC"),
            json!([[b], [a]]),
        ),
        ("SELECT FileName, count(*) FROM t GROUP BY filename".into(), json!([[a, 2], [b, 1]])),
        (format!("SELECT * FROM t WHERE filename = '{b}'"), json!([[3]])),
        ("SELECT u.*, u.filename FROM t u WHERE x = 3".into(), json!([[3, b]])),
        ("SELECT * FROM (SELECT filename, * FROM t) WHERE x = 3".into(), json!([[b, 3]])),
        ("SELECT * FROM t p JOIN t q ON p.filename > q.filename".into(), json!([[3, 1], [3, 2]])),
        ("SELECT x FROM t ORDER BY file_row_number, filename".into(), json!([[1], [3], [2]])),
    ] {
        assert_eq!(rows(&engine, &sql), expected, "{sql}");
    }
    assert!(scan_line(&format!("FROM '{all}' WHERE filename = '{b}'")).contains("pruned=1"));
    assert_says(&error(&engine, "SELECT filename, y FROM t"), &["'y'"]);
    assert_says(&error(&engine, "SELECT filename FROM (FROM t)"), &["filename"]);
}

#[test]
fn any_other_filename_comes_first() {
    let (folder, engine) = (Folder::new(), engine());
    let (plain, own) = (folder.write("a.csv", "x\n1\n"), folder.write("b.csv", "filename\nmine\n"));
    for sql in [
        format!("SELECT filename FROM '{plain}', '{own}'"),
        format!("SELECT 'mine' AS filename FROM '{plain}' GROUP BY filename"),
        format!("FROM '{own}' WHERE EXISTS (FROM '{plain}' WHERE filename = 'mine')"),
    ] {
        assert_eq!(rows(&engine, &sql), json!([["mine"]]), "{sql}");
    }
    assert_says(
        &error(&engine, &format!("FROM read_csv('{own}', filename => true)")),
        &["filename => 'name'"],
    );
    assert_eq!(
        columns(&engine, &format!("FROM read_csv('{own}', filename => 'path')")),
        ["filename", "path"]
    );
}

#[test]
fn hive_partitioning_takes_all_folders_or_none() {
    let (folder, engine) = (Folder::new(), engine());
    let path = folder.write("a=1/plain/b=x/t.csv", "v\n5\n");
    let read = |path: &str, option| {
        rows(&engine, &format!("FROM read_csv('{path}', hive_partitioning => {option})"))
    };
    assert_eq!(read(&path, true), json!([[5, 1, "x"]]));
    assert_eq!(read(&folder.path(""), false), json!([[5]]));
    let sql = format!("FROM read_csv('{path}', hive_partitioning => 'often')");
    assert_says(&error(&engine, &sql), &["hive_partitioning", "true or false"]);
}

#[test]
fn without_union_by_name_the_first_file_has_the_columns() {
    let (folder, engine) = (Folder::new(), engine());
    let a = write_parquet(&folder, "a", &[("x", numbers(1..2))], 1);
    let b = write_parquet(&folder, "b", &[("y", numbers(2..3)), ("X", numbers(3..4))], 1);
    let sql = |first, second, option| {
        format!("FROM read_parquet(['{first}', '{second}'], union_by_name = {option})")
    };
    assert_eq!(rows(&engine, &sql(&a, &b, true)), json!([[1, null], [3, 2]]));
    assert_eq!(rows(&engine, &sql(&a, &b, false)), json!([[1], [3]]));
    assert_says(&error(&engine, &sql(&b, &a, false)), &[&a, "\"y\"", "union_by_name"]);
}

#[test]
fn glob_lists_every_file_that_matches() {
    let (folder, engine) = (Folder::new(), engine());
    let [hidden, marker, plain, deep] =
        [".h", "_SUCCESS", "a.csv", "sub/b.csv"].map(|it| folder.write(it, ""));
    let glob = |pattern| {
        rows(&engine, &format!("SELECT group_list(file) FROM glob('{}')", folder.path(pattern)))[0]
            [0]
        .take()
    };
    assert_eq!(glob("*"), json!([hidden, marker, plain]));
    assert_eq!(glob("**"), json!([hidden, marker, plain, deep]));
    assert_eq!(glob("**/*.csv"), json!([plain, deep]));
    assert_eq!(glob("a.csv"), json!([plain]));
    for nothing in ["*.tsv", "sub", "missing/a", "a.csv/*"] {
        assert_eq!(glob(nothing), json!([]), "{nothing}");
    }
}

#[test]
fn a_footer_can_be_queried() {
    let (folder, engine) = (Folder::new(), engine());
    let words = Arc::new(StringArray::from(vec![Some("b"), None, Some("a")]));
    let path = write_parquet(&folder, "t", &[("x", numbers(7..10)), ("w", words)], 2);
    assert_eq!(
        rows(
            &engine,
            &format!(
                "SELECT name, type, repetition_type, logical_type FROM parquet_schema('{path}') WHERE column_id > 0"
            )
        ),
        json!([["x", "INT64", "REQUIRED", null], ["w", "BYTE_ARRAY", "OPTIONAL", "StringType()"]])
    );
    let chosen =
        "row_group_id, row_group_num_rows, path_in_schema, stats_min, stats_max, stats_null_count";
    assert_eq!(
        rows(&engine, &format!("SELECT {chosen} FROM parquet_metadata('{path}')")),
        json!([
            [0, 2, "x", "7", "8", 0],
            [0, 2, "w", "b", "b", 1],
            [1, 1, "x", "9", "9", 0],
            [1, 1, "w", "a", "a", 0]
        ])
    );
    let text = folder.write("t.csv", "a,b\n1,2\n3,4\n");
    assert_says(&error(&engine, &format!("FROM parquet_metadata('{text}')")), &[&text, "Parquet"]);
}

#[test]
fn file_access_denies_every_name() {
    let engine = Engine::builder().file_access(false).build().unwrap();
    for name in [
        "glob",
        "parquet_schema",
        "parquet_metadata",
        "parquet_scan",
        "read_csv_auto",
        "read_json_auto",
        "read_ndjson",
        "read_arrow",
    ] {
        assert_eq!(
            error(&engine, &format!("FROM {name}('*')")).kind(),
            ErrorKind::Denied,
            "{name}"
        );
    }
}
