//! `COPY … FROM`.

use serde_json::json;

use super::{refuses, warnings};
use crate::support::{Folder, batches, engine, rows};

#[test]
fn text_is_parsed_as_the_table_s_types() {
    let (engine, folder) = (engine(), Folder::new());
    batches(&engine, "CREATE TABLE t (zip VARCHAR, price DECIMAL(20, 2), day DATE)");
    for (content, options) in [
        ("code;cost;when\n007;123456789012345678.25;2024-04-25\n", ""),
        ("007,123456789012345678.25,2024-04-25\n", ""),
        (
            "007|123456789012345678,25|04/25/2024\n",
            "(DELIMITER '|', DECIMAL ',', DATEFORMAT '%m/%d/%Y')",
        ),
        (r#"{"day": "2024-04-25", "zip": "007", "other": 1, "price": 123456789012345678.25}"#, ""),
    ] {
        let copy = format!("TRUNCATE t; COPY t FROM '{}' {options}", folder.write("in", content));
        let copied = rows(&engine, &format!("{copy}; SELECT zip, price::VARCHAR, day FROM t"));
        assert_eq!(copied, json!([["007", "123456789012345678.25", "2024-04-25"]]), "{content}");
    }
}

#[test]
fn columns_that_are_not_listed_take_their_defaults() {
    let (engine, folder) = (engine(), Folder::new());
    batches(&engine, "CREATE TABLE t (a INT, b VARCHAR DEFAULT 'none', c INT, d INT)");
    let copy = format!(
        "COPY t (C, a) FROM '{}' (HEADER false, NULL '-')",
        folder.write("in", "1,2\n-,4\n")
    );
    assert_eq!(engine.query(copy).execute().unwrap(), 2);
    assert_eq!(rows(&engine, "FROM t"), json!([[2, "none", 1, null], [4, "none", null, null]]));
    batches(&engine, &format!("COPY t (b, a) TO '{}'", folder.path("out.csv")));
    assert_eq!(folder.read("out.csv"), "b,a\nnone,2\nnone,4\n");
}

#[test]
fn parquet_is_matched_by_position_and_folders_by_name() {
    let (engine, folder) = (engine(), Folder::new());
    let path = folder.path("d");
    batches(&engine, "CREATE TABLE t (k VARCHAR, a INT, b INT)");
    batches(
        &engine,
        &format!(
            "COPY (SELECT 1 AS b, 2 AS a, '07' AS k) TO '{path}' (FORMAT parquet, PARTITION_BY k)"
        ),
    );
    assert!(warnings(&engine, &format!("COPY t FROM '{path}'")).contains("'a' is filled from 'b'"));
    folder.write("e/k=8/all.csv", "k,a,b\n8,3,4\n");
    batches(&engine, &format!("COPY t FROM '{}'", folder.path("e")));
    assert_eq!(rows(&engine, "FROM t"), json!([["07", 1, 2], ["8", 3, 4]]));
    refuses(&engine, &format!("COPY t (a) FROM '{path}'"), "has 2 columns, but 1 are to be filled");
}

#[test]
fn a_failure_adds_no_row() {
    let (engine, folder) = (engine(), Folder::new());
    batches(&engine, "CREATE TABLE t (a INT PRIMARY KEY, b INT); CREATE VIEW v AS FROM t");
    for (content, options, words) in [
        ("a,b\n1,2\n3,x\n", "", "line 3"),
        ("a,b\n1,2\n1,3\n", "", "same key"),
        ("a,b,c\n1,2,3\n", "", "in.csv"),
        ("a,b\n1,2\n", "(COLOUR red)", "colour"),
        ("a,b\n1,2\n", "(FORMAT parquet)", "in.csv"),
    ] {
        refuses(
            &engine,
            &format!("COPY t FROM '{}' {options}", folder.write("in.csv", content)),
            words,
        );
    }
    refuses(&engine, &format!("COPY t FROM '{}'", folder.path("missing.csv")), "missing.csv");
    refuses(&engine, &format!("COPY v FROM '{}'", folder.path("in.csv")), "view");
    batches(&engine, &format!("COPY t FROM '{}'", folder.write("empty.csv", "")));
    assert_eq!(rows(&engine, "FROM t"), json!([]));
}
