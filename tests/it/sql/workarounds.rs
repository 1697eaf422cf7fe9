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
    (
        "union_order",
        "SELECT v, v AS w FROM t WHERE k = 2 UNION ALL SELECT v, v FROM t WHERE v < 1 ORDER BY 1, 2",
        "[[0, 0], [8, 8]]",
    ),
    (
        "simplifier_guard",
        "SELECT count(*) FROM t WHERE v IN (9, 1, 2, 3, CASE WHEN k = 1 THEN 8 END)",
        "[[1]]",
    ),
    ("nested", "SELECT array_append(nullif([v], [8]), 1) FROM t WHERE k = 2", "[[[1]]]"),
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
    (
        "distinct_statistics",
        "SELECT count(DISTINCT x), count(x) FROM (SELECT NULL::INT AS x FROM t)",
        "[[0, 0]]",
    ),
    ("dialect", "SELECT 2 = ANY ((SELECT k FROM t) EXCEPT SELECT 1)", "[[true]]"),
    ("set_operation", "SELECT count(*) FROM (SELECT k FROM t EXCEPT ALL SELECT 1)", "[[4]]"),
    ("time::intervals", "SELECT INTERVAL '36 hours' > INTERVAL '1 day'", "[[true]]"),
    (
        "time::arithmetic",
        "SELECT DATE '2024-01-01' + INTERVAL '5 hours' > DATE '2024-01-01'",
        "[[true]]",
    ),
    (
        "time::arithmetic",
        "SELECT TIMESTAMP '2024-01-03' - TIMESTAMP '2024-01-01' > INTERVAL '1 day'",
        "[[true]]",
    ),
    ("time::convert", "SELECT DATE '9999-12-31' > now()", "[[true]]"),
    ("time::date_part", "SELECT extract(epoch FROM INTERVAL '1 year')", "[[31557600.0]]"),
    ("time::epoch", "SELECT extract(year FROM to_timestamp(253402300799))", "[[9999]]"),
    ("time::parse", "SELECT CAST('2024-01-15 23:30:00-05:00' AS DATE)", r#"[["2024-01-15"]]"#),
    ("time::parse", "SELECT extract(second FROM CAST('1' AS INTERVAL))", "[[1]]"),
    (
        "time::series",
        "SELECT count(*) FROM range(DATE '3000-01-01', DATE '3000-01-03', INTERVAL '1 day')",
        "[[2]]",
    ),
    (
        "time::truncate",
        "SELECT extract(year FROM date_trunc('year', DATE '3000-05-17'))",
        "[[3000]]",
    ),
    (
        "time::zone",
        "SELECT extract(hour FROM TIMESTAMPTZ '2124-07-01 12:00:00Z' AT TIME ZONE 'Europe/Berlin')",
        "[[14]]",
    ),
    ("interval", "SELECT extract(hour FROM -INTERVAL '1 day 2 hours')", "[[-2]]"),
    (
        "types::attempt",
        "SELECT count(*) FROM (SELECT 1 FROM t GROUP BY v::TEXT, v::DOUBLE)",
        "[[4]]",
    ),
    ("types::calls", "SELECT floor(9007199254740993)::BIGINT % 10", "[[3]]"),
    ("types::calls", "SELECT ceil(9.5::DECIMAL(2, 1))::INT", "[[10]]"),
    ("types::cast", "SELECT v FROM t WHERE TRY_CAST(v * 16 AS TINYINT) > 112", "[]"),
    (
        "types::common",
        "SELECT coalesce(arrow_cast('10:00:00', 'Time32(Second)'), TIME '00:00:00')",
        r#"[["10:00:00"]]"#,
    ),
    ("types::operators", "SELECT value::DECIMAL(9, 2) * 0 = 0 FROM range(1)", "[[true]]"),
    ("types::literal", "SELECT 9007199254740992 = 9007199254740993.0", "[[false]]"),
    (
        "arithmetic::average",
        "SELECT avg(v::DECIMAL(9, 2))::TEXT FROM t WHERE k = 1",
        r#"[["7.666666666666666667"]]"#,
    ),
    ("arithmetic::cast", "SELECT TRY_CAST(1e40 AS REAL)", "[[null]]"),
    ("arithmetic::cast", "SELECT '1e2'::DECIMAL(9, 2)::INT", "[[100]]"),
    (
        "arithmetic::packed_interval",
        "SELECT sum(INTERVAL '1000000 hours') > INTERVAL '500 years' FROM t",
        "[[true]]",
    ),
    ("arithmetic::rounded", "SELECT (2::DECIMAL(9, 2) / 3)::TEXT", r#"[["0.666666666666666667"]]"#),
    ("arithmetic::round", "SELECT round(1e300, 10) = 1e300", "[[true]]"),
    ("arithmetic::shift", "SELECT 256 >> 64", "[[0]]"),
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
