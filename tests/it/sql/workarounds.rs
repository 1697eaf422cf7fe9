//! One query or more for each fault of DataFusion's that a rule or a rewrite works around. Once
//! DataFusion gives the right rows by itself, the workaround that is named may go.

use datafusion::prelude::{SessionConfig, SessionContext};
use serde_json::Value;

use crate::order::DataFusion;
use crate::support::{batches, engine, engines, rows, to_json};

const TABLES: [&str; 2] = [
    "CREATE TABLE t(k BIGINT, v BIGINT) AS VALUES (1, 9), (1, 7), (2, 8), (NULL, 0), (1, 7)",
    "CREATE TABLE keyed(id DOUBLE PRIMARY KEY, code BIGINT UNIQUE, v BIGINT)
     AS VALUES (1.25, NULL, 3), (1.125, NULL, 2), (2.0, 5, 1)",
];

/// The workaround, a query, and its right rows.
const FAULTS: &[(&str, &str, &str)] = &[
    ("dependencies", "SELECT count(*) FROM (SELECT DISTINCT code FROM keyed)", "[[2]]"),
    ("dependencies", "SELECT v FROM keyed ORDER BY code, v", "[[1], [2], [3]]"),
    ("dependencies", "SELECT sum(v) OVER (ORDER BY code) FROM keyed ORDER BY 1", "[[1], [6], [6]]"),
    ("dependencies", "SELECT v FROM keyed ORDER BY CAST(id AS INT), v", "[[2], [3], [1]]"),
    (
        "dependencies",
        "SELECT e FROM (SELECT k, unnest([max(v), min(v)]) AS e FROM t WHERE k < 3 GROUP BY k)
         ORDER BY k, e",
        "[[7], [9], [8], [8]]",
    ),
    (
        "dependencies",
        "SELECT count(*) FROM (SELECT DISTINCT k FROM
         (SELECT g.k, v FROM (SELECT k FROM t GROUP BY k) g JOIN t ON g.k = t.k GROUP BY g.k, v))",
        "[[2]]",
    ),
    ("filter_pushdown", "SELECT count(*) FROM t HAVING (SELECT max(v) FROM t) < 0", "[]"),
    (
        "filter_pushdown",
        "SELECT k FROM (SELECT random() < 0.5 AS k FROM range(1000) GROUP BY 1) WHERE k",
        "[[true]]",
    ),
    (
        "filter_pushdown",
        "SELECT min(n) FROM
         (SELECT count(*) AS n FROM range(1000) GROUP BY value % 100 HAVING random() < 0.5)",
        "[[10]]",
    ),
    (
        "filter_pushdown",
        "SELECT n FROM (SELECT x, count(*) OVER (PARTITION BY CAST(x AS BOOLEAN)) AS n
         FROM (SELECT v + 0 AS x FROM t)) WHERE x = 9",
        "[[4]]",
    ),
    ("calls", "SELECT max(v * 11) AS a, max(CAST(v * 11 AS TEXT)) AS b FROM t", r#"[[99, "99"]]"#),
    (
        "calls",
        "SELECT unnest([v - (k - 1)]) AS a, unnest([v - k - 1]) AS b FROM t WHERE k = 2",
        "[[7, 5]]",
    ),
    ("nested", "SELECT array_has([k, 1], 2) FROM t WHERE v = 0", "[[false]]"),
    ("nested", "SELECT array_has_any([NULL, 1], [NULL, 2])", "[[false]]"),
    ("nested", "SELECT nullif({a: v}, {a: 8})['a'] FROM t WHERE k = 2", "[[null]]"),
    (
        "null_safe_join",
        "SELECT count(*) FROM t a JOIN t b ON a.v IS NOT DISTINCT FROM b.v WHERE a.k = b.k",
        "[[6]]",
    ),
    (
        "outer_join_constants",
        "SELECT t.v FROM t LEFT JOIN (SELECT id, 1 AS one FROM keyed) ON k = id ORDER BY one, t.v",
        "[[8], [0], [7], [7], [9]]",
    ),
    ("patterns", "SELECT 'abc' SIMILAR TO 'a%', 'abc' SIMILAR TO 'b'", "[[true, false]]"),
    ("short_circuit", "SELECT count(*) FROM t WHERE v <> 0 AND 70 / v > 8", "[[2]]"),
    ("simplifier_guard", "SELECT k IN (1, 2) AND k IN (3, 4) FROM t WHERE v = 0", "[[null]]"),
    ("simplifier_guard", "SELECT CAST(k AS TEXT) ~ '.*' FROM t WHERE v = 0", "[[null]]"),
    ("subquery", "SELECT v IN (SELECT k FROM t) FROM keyed ORDER BY v", "[[true], [true], [null]]"),
    ("subquery", "SELECT v FROM t WHERE v >= ALL (SELECT v FROM t)", "[[9]]"),
    (
        "rules",
        "SELECT count(DISTINCT b), count(b) FROM (SELECT k > 1 IS NOT TRUE AS b FROM t)",
        "[[2, 5]]",
    ),
    ("set_operation", "SELECT count(*) FROM (SELECT k FROM t EXCEPT ALL SELECT 1)", "[[4]]"),
    ("dialect", "SELECT 1 IS DISTINCT FROM 2 AND false", "[[false]]"),
    ("dialect", "SELECT 1 IN ((SELECT 1), (SELECT 2))", "[[true]]"),
];

fn expected(rows: &str) -> Value {
    serde_json::from_str(rows).unwrap()
}

#[test]
fn each_query_gives_the_right_rows() {
    for engine in engines() {
        batches(&engine, &TABLES.join(";"));
        for (workaround, sql, right) in FAULTS {
            assert_eq!(rows(&engine, sql), expected(right), "{workaround}: {sql}");
        }
    }
}

#[test]
fn each_workaround_is_still_needed() {
    let config = SessionConfig::new().with_target_partitions(1);
    let plain = DataFusion::new(SessionContext::new_with_config(config));
    for table in TABLES {
        plain.rows(table);
    }
    let is_right = |(_, sql, right): &&(&str, &str, &str)| {
        plain.run(sql).is_ok_and(|(_, batches)| to_json(&batches) == expected(right))
    };
    let mended: Vec<_> = FAULTS.iter().filter(is_right).collect();
    assert!(mended.is_empty(), "DataFusion now gives the right rows for {mended:#?}");
}

#[test]
fn only_a_primary_key_as_it_is_determines_the_other_columns() {
    let engine = engine();
    batches(&engine, &TABLES.join(";"));
    let sql = "SELECT v, count(*) FROM keyed, unnest([id, id]) GROUP BY id";
    assert_eq!(rows(&engine, sql), expected("[[3, 2], [2, 2], [1, 2]]"));
    let sql = "SELECT count(*) FROM keyed GROUP BY code";
    assert_eq!(rows(&engine, sql), expected("[[2], [1]]"));
    let sql = "SELECT count(*) FROM keyed GROUP BY CAST(id AS INT)";
    assert_eq!(rows(&engine, sql), expected("[[2], [1]]"));
}
