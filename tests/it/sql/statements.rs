//! Statements other than queries.

use serde_json::json;

use super::{expect_errors, expect_rows};
use crate::support::{Folder, batches, engine, engines, error, rows};

#[test]
fn only_queries_return_rows() {
    let engine = engine();
    for (sql, expected) in [
        ("CREATE TABLE t (x INT)", false),
        ("INSERT INTO t VALUES (1)", false),
        ("CREATE VIEW v AS FROM t", false),
        ("SET tallyql.preserve_order = true", false),
        ("-- nothing", false),
        ("FROM t WHERE false", true),
        ("EXPLAIN FROM t", true),
        ("SHOW TABLES", true),
        ("DELETE FROM t", false),
    ] {
        assert_eq!(engine.query(sql).run().unwrap().returns_rows(), expected, "{sql}");
    }
}

#[test]
fn a_table_keeps_the_order_of_what_was_put_in() {
    for engine in engines() {
        batches(&engine, "CREATE TABLE t AS SELECT x FROM range(200) r(x) ORDER BY x DESC");
        batches(&engine, "INSERT INTO t SELECT x + 200 FROM range(100) r(x)");
        let expected: Vec<_> = (0..200).rev().chain(200..300).map(|x| [x]).collect();
        assert_eq!(rows(&engine, "FROM t"), json!(expected));
    }
}

#[test]
fn a_failed_statement_leaves_the_table_as_it_was() {
    let engine = engine();
    batches(&engine, "CREATE TABLE t (x BIGINT NOT NULL); INSERT INTO t VALUES (1), (0)");
    expect_errors(
        &engine,
        &[
            ("CREATE OR REPLACE TABLE t AS SELECT 1 / x FROM t", "division by zero"),
            ("INSERT INTO t SELECT 1 / (9000 - x) FROM range(10000) r(x)", "division by zero"),
            ("INSERT INTO t SELECT NULL", "'x' cannot hold NULL"),
            ("UPDATE t SET x = 5 / x", "division by zero"),
        ],
    );
    expect_rows(&engine, &[("FROM t", "[[1],[0]]")]);
}

#[test]
fn keys_are_kept_unique() {
    let engine = engine();
    batches(
        &engine,
        "CREATE TABLE t (k INT PRIMARY KEY, u INT UNIQUE); INSERT INTO t (k) VALUES (1), (2)",
    );
    expect_errors(
        &engine,
        &[
            ("INSERT INTO t VALUES (2, 7)", "the same key (k)"),
            ("INSERT INTO t VALUES (NULL, 7)", "cannot hold NULL"),
            ("UPDATE t SET u = 7", "the same key (u)"),
        ],
    );
    expect_rows(&engine, &[("FROM t", "[[1,null],[2,null]]")]);
}

#[test]
fn delete_and_update_touch_only_the_rows_that_match() {
    let engine = engine();
    batches(&engine, "CREATE TABLE t (x BIGINT) AS VALUES (1), (2), (3), (NULL)");
    expect_rows(
        &engine,
        &[
            ("DELETE FROM t WHERE 1 = 2; FROM t", "[[1],[2],[3],[null]]"),
            ("UPDATE t SET x = 0 WHERE false; FROM t", "[[1],[2],[3],[null]]"),
            ("DELETE FROM t WHERE x IN (SELECT 2); FROM t", "[[1],[3],[null]]"),
            (
                "UPDATE t a SET x = a.x * 2 WHERE x = (SELECT max(x) FROM t); FROM t",
                "[[1],[6],[null]]",
            ),
            ("DELETE FROM t WHERE x NOT IN (SELECT 6); FROM t", "[[6],[null]]"),
            ("TRUNCATE t; FROM t", "[]"),
        ],
    );
}

#[test]
fn a_view_follows_its_tables_and_files() {
    let (engine, folder) = (engine(), Folder::new());
    let path = folder.write("n.csv", "x\n1\n");
    batches(&engine, &format!("CREATE VIEW v(y) AS FROM '{path}'; CREATE VIEW w AS FROM v"));
    folder.write("n.csv", "x\n2.5\n");
    expect_rows(&engine, &[("SELECT W.Y FROM W", "[[2.5]]")]);
    expect_errors(&engine, &[("CREATE OR REPLACE VIEW v AS FROM w", "in terms of itself")]);
    let gone = error(&engine, "DROP VIEW v; SELECT * FROM w");
    assert_eq!(gone.sql_place().map(|place| place.column()), Some(28), "{gone:?}");
}

#[test]
fn a_statement_is_planned_again_when_a_late_value_widens_a_column() {
    let folder = Folder::new();
    // Files this large are sampled, not read whole, when they are opened.
    let row = format!("1,{}\n", "-".repeat(1 << 10));
    let half = row.repeat(33 << 10);
    let path = folder.write("t.csv", format!("x,pad\n{half}0.5,-\n{half}"));
    let total = format!("SELECT sum(x) AS total FROM '{path}'");
    let out = folder.path("out.csv");
    for sql in [
        format!("CREATE VIEW v AS {total}; CREATE TABLE t AS FROM v; FROM t"),
        format!("COPY ({total}) TO '{out}'; FROM '{out}'"),
    ] {
        assert_eq!(rows(&engine(), &sql), json!([[67584.5]]), "{sql}");
    }
}

#[test]
fn a_prepared_statement_takes_its_arguments() {
    let engine = engine();
    batches(&engine, "PREPARE Top(INT) AS SELECT group_list(x) FROM range(9) t(x) WHERE x < $1");
    expect_rows(&engine, &[("EXECUTE top('2')", "[[[0,1]]]")]);
    expect_errors(
        &engine,
        &[
            ("EXECUTE top(1, 2)", "takes 1"),
            ("DEALLOCATE top; EXECUTE top(1)", "no prepared statement"),
        ],
    );
}

#[test]
fn describe_and_summarize_take_any_source() {
    let (engine, folder) = (engine(), Folder::new());
    let path = folder.write("t.csv", "n\n2\n14\n2\n2\n");
    engine.register_path("T", &path).unwrap();
    for source in
        ["t", &format!("'{path}'"), &format!("read_csv('{path}')"), "FROM t", "SELECT N FROM t"]
    {
        assert_eq!(rows(&engine, &format!("DESCRIBE {source}")), json!([["n", "Int64", "YES"]]));
        let summary =
            json!([["n", "Int64", 0, 2, "2", "14", "2", "5.0", "6.0", "2.0", "2.0", "5.0"]]);
        assert_eq!(rows(&engine, &format!("SUMMARIZE {source}")), summary);
    }
    let odd = rows(&engine, "SUMMARIZE SELECT NULL a, [1] b, true c, DATE '2024-01-31' d");
    assert_eq!(odd[0], json!(["a", "Null", 1, 0, null, null, null, null, null, null, null, null]));
    assert_eq!(
        odd[3],
        json!([
            "d",
            "Date32",
            0,
            1,
            "2024-01-31",
            "2024-01-31",
            "2024-01-31",
            null,
            null,
            null,
            null,
            null
        ])
    );
}

#[test]
fn settings_are_shown_and_checked() {
    let shown = "SET tallyql.preserve_order = false; SHOW tallyql.preserve_order";
    assert_eq!(rows(&engine(), shown)[0][1], "false");
    assert_eq!(rows(&engine(), "SET TIME ZONE '+02:00'; SHOW timezone")[0][1], "+02:00");
    expect_errors(
        &engine(),
        &[
            ("SET datafusion.execution.target_partitions = 99999999", "from 1 to"),
            (
                "SET datafusion.runtime.memory_limit = '1M'; CREATE TABLE t AS FROM range(999999)",
                "memory limit",
            ),
            ("SET TIME ZONE LOCAL", "SET TIME ZONE LOCAL is not supported"),
            ("SET timezone = 'nope'", "'nope' is no time zone"),
            ("BEGIN", "not supported"),
        ],
    );
}
