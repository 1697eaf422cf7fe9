//! DuckDB's syntax, where an .slt file cannot show it: names, places, bounds, plans that are kept.

use serde_json::json;
use tallyql::{Engine, ErrorKind, split_statements};

use super::{expect_errors, expect_rows};
use crate::support::{Folder, batches, columns, engine, error, rows, to_json};

#[test]
fn every_example_of_the_manual_runs() {
    let (engine, page) = (engine(), include_str!("../../../docs/syntax.md"));
    let examples = page.split("```sql").skip(1).filter_map(|rest| rest.split("```").next());
    let statements: Vec<_> = examples.flat_map(split_statements).collect();
    assert!(statements.len() > 20);
    statements.iter().for_each(|statement| drop(batches(&engine, statement.text)));
}

#[test]
fn columns_are_named_as_they_were_written() {
    let engine = engine();
    batches(&engine, "CREATE MACRO f(a) AS a + 1; CREATE TABLE t AS SELECT 1 AS a, 'x' AS b");
    for (sql, names) in [
        ("SELECT 1 AS n, n + 2, n, f(n)", &["n", "n + 2", "n_1", "f(n)"][..]),
        ("SELECT min(COLUMNS(*)), max(COLUMNS(*)) FROM t", &["a", "b", "a_1", "b_1"]),
        ("SELECT a, a, 2 AS a_1 FROM t", &["a", "a_1", "a_1_1"]),
        (
            "PIVOT t ON TIMESTAMP '2024-01-02 03:04:05' + a * INTERVAL 1 DAY",
            &["b", "2024-01-03 03:04:05"],
        ),
        ("FROM range(1) r, (VALUES (1))", &["value", "column1"]),
    ] {
        assert_eq!(columns(&engine, sql), names, "{sql}");
    }
    let twice = engine.query("SELECT $a, $a").param("a", 1).run().unwrap().batches().unwrap();
    assert_eq!(to_json(&twice), json!([[1, 1]]));
}

#[test]
fn an_error_points_at_the_users_own_text() {
    let engine = engine();
    batches(&engine, "CREATE MACRO f(a) AS\n\n missing(a); CREATE TABLE t AS SELECT 1 AS a");
    for (sql, fault) in [
        ("SELECT n: a + nope FROM t", "nope"),
        ("UNPIVOT t ON a, nope INTO NAME n VALUE v", "nope"),
        ("FROM t PIVOT (sum(nope) FOR a IN (1))", "nope"),
        ("FROM t POSITIONAL JOIN nope", "nope"),
        ("SELECT * LIKE 'a' FROM t USING SAMPLE 200%", "200"),
        ("SELECT a, f(a) FROM t", "f(a)"),
    ] {
        let place = error(&engine, sql).sql_place().map(|place| (place.line(), place.column()));
        assert_eq!(place, Some((1, sql.find(fault).unwrap() + 1)), "{sql}");
    }
}

#[test]
fn the_new_words_can_still_name_columns_and_tables() {
    let engine = engine();
    batches(
        &engine,
        "CREATE TABLE positional AS SELECT 1 AS pivot, 2 AS describe, 3 AS glob, 4 AS symmetric, 5 AS offset",
    );
    expect_rows(
        &engine,
        &[
            (
                "SELECT (pivot), (describe + 1), t.offset glob FROM positional t ORDER BY glob, offset",
                "[[1, 3, 5]]",
            ),
            (
                "SELECT 4 BETWEEN symmetric AND 5 FROM positional JOIN range(1) ON pivot = 1",
                "[[true]]",
            ),
        ],
    );
}

#[test]
fn a_statement_that_is_cut_short_is_an_error_of_its_own() {
    let engine = engine();
    batches(&engine, "CREATE TABLE t AS SELECT 1 AS a, 2 AS b");
    for sql in [
        "PIVOT t ON a IN ( 1 ) , b USING sum ( b ) GROUP BY a",
        "FROM t PIVOT ( sum ( b ) FOR a IN ( SELECT 1 ) GROUP BY b ) UNPIVOT ( v FOR n IN ( b ) )",
        "UNPIVOT t ON ( a , b ) INTO NAME n VALUE v , w",
        "SELECT x : 1 , * LIKE 'a' , f ( * COLUMNS ( * REPLACE 1 AS a ) ) FROM u : t",
        "FROM ( DESCRIBE t ) POSITIONAL JOIN t USING SAMPLE 1 % ( system , 1 ) LIMIT 1 %",
    ] {
        let words: Vec<_> = sql.split(' ').collect();
        let starts = (1..words.len()).map(|end| words[..end].to_vec());
        let gaps = (0..words.len()).map(|at| [&words[..at], &words[at + 1..]].concat());
        for broken in starts.chain(gaps).map(|words| words.join(" ")) {
            let kind = engine.query(&broken).execute().err().map(|error| error.kind());
            assert_ne!(kind, Some(ErrorKind::Internal), "{broken}");
        }
    }
}

#[test]
fn nothing_expands_without_bound() {
    let engine = engine();
    batches(&engine, "CREATE MACRO m0(a) AS a + a; CREATE MACRO none() AS TABLE FROM v");
    for n in 1..32 {
        batches(&engine, &format!("CREATE MACRO m{n}(a) AS m{0}(a) + m{0}(a)", n - 1));
    }
    batches(&engine, "CREATE VIEW v AS SELECT 1");
    let doubling: String = (1..40).map(|n| format!(", a{0} + a{0} AS a{n}", n - 1)).collect();
    let laterals = "SELECT 1 FROM range(1), (".repeat(30) + "SELECT nope" + &")".repeat(30);
    expect_errors(
        &engine,
        &[
            ("SELECT m31(1)", "parts once its macros and COLUMNS are written out"),
            ("CREATE MACRO m32(a) AS m31(a)", "more than 32 levels of macros"),
            ("CREATE OR REPLACE VIEW v AS FROM none()", "defined in terms of itself"),
            (&format!("SELECT 1 AS a0 {doubling}"), "parts in a reused alias"),
            (&format!("SELECT (1){}", ".abs()".repeat(600)), "nested too deeply"),
            (
                &format!("SELECT true{}", " BETWEEN SYMMETRIC true AND true".repeat(40)),
                "nested too deeply",
            ),
            (&laterals, "there is no column 'nope'"),
        ],
    );
}

#[test]
fn a_prepared_statement_sees_what_has_changed() {
    let engine = engine();
    batches(
        &engine,
        "CREATE TABLE t AS SELECT 'a' AS k; CREATE MACRO f() AS 1; SET VARIABLE v = 2",
    );
    let prepared = [
        "SELECT f(), getvariable('v'), * FROM t",
        "PIVOT t ON k GROUP BY k",
        "SELECT k FROM t LIMIT 50%",
    ]
    .map(|sql| engine.prepare(sql).unwrap());
    let run = |at: usize| to_json(&prepared[at].query().run().unwrap().batches().unwrap());
    assert_eq!([run(0), run(1), run(2)], [json!([[1, 2, "a"]]), json!([["a", 1]]), json!([])]);
    for (change, expected) in [
        ("CREATE OR REPLACE MACRO f() AS 3", json!([[3, 2, "a"]])),
        ("SET VARIABLE v = 4", json!([[3, 4, "a"]])),
        ("ALTER TABLE t ADD n INT DEFAULT 5", json!([[3, 4, "a", 5]])),
    ] {
        batches(&engine, change);
        assert_eq!(run(0), expected, "{change}");
    }
    assert_eq!([run(1), run(2)], [json!([["a", 1]]), json!([])]);
    batches(&engine, "INSERT INTO t (k) VALUES ('b')");
    assert_eq!([run(1), run(2)], [json!([["a", 1, 0], ["b", 0, 1]]), json!([["a"]])]);
}

#[test]
fn without_file_access_no_new_syntax_reaches_a_path() {
    let folder = Folder::new();
    let path = folder.write("t.csv", "x\n1\n");
    let denying = Engine::builder().file_access(false).build().unwrap();
    for sql in [
        format!("PIVOT '{path}' ON x"),
        format!("UNPIVOT '{path}' ON x"),
        format!("FROM (DESCRIBE '{path}')"),
        format!("FROM (SUMMARIZE '{path}')"),
        format!("TABLE '{path}'"),
        format!("FROM t: '{path}' TABLESAMPLE 1"),
        format!("FROM range(1) POSITIONAL JOIN '{path}'"),
        format!("FROM query_table('{path}')"),
        format!("SELECT 1 LIMIT (FROM '{path}')"),
        format!("SET VARIABLE x = (FROM '{path}'); SELECT getvariable('x')"),
        format!("SET VARIABLE p = '{path}'; FROM read_csv(getvariable('p'))"),
        format!("CREATE MACRO rows(p) AS TABLE FROM read_csv(p); FROM rows('{path}')"),
        format!("CREATE MACRO one() AS (FROM '{path}'); SELECT one()"),
    ] {
        assert_ne!(rows(&engine(), &sql), json!([]), "{sql}");
        assert_eq!(error(&denying, &sql).kind(), ErrorKind::Denied, "{sql}");
    }
}

#[test]
fn settings_go_by_duckdbs_names_too() {
    let engine = engine();
    batches(&engine, "SET threads = 3; SET memory_limit = '200 MiB'; RESET memory_limit");
    assert_eq!(rows(&engine, "SHOW datafusion.execution.target_partitions")[0][1], json!("3"));
    let denying = Engine::builder().file_access(false).build().unwrap();
    for sql in ["SET temp_directory = '.'", "SET memory_limit = '100GB'", "RESET memory_limit"] {
        assert_eq!(error(&denying, sql).kind(), ErrorKind::Denied, "{sql}");
    }
}
