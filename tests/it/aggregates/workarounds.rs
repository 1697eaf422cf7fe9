//! For each workaround, a query that we answer rightly and plain DataFusion does not.
//!
//! When DataFusion gets one right, the code that is named beside it can go.

use datafusion::prelude::SessionContext;
use serde_json::Value;

use crate::order::DataFusion;
use crate::support::{batches, engine, rows, to_json};

const TABLES: &[&str] = &[
    "CREATE TABLE f(id INT, g INT, x DOUBLE) AS VALUES
       (1, 1, -('NaN'::DOUBLE)), (2, 1, 1.0), (3, 2, '-inf'::DOUBLE), (4, 3, 0.0), (5, 3, -0.0)",
    "CREATE TABLE t(id BIGINT, g BIGINT, v BIGINT) AS VALUES
       (1, 1, NULL), (2, 1, 30), (3, 2, 30), (4, 2, NULL), (5, 2, 50), (6, 2, NULL)",
];

/// The code, a query, and the right rows.
const CASES: &[(&str, &str, &str)] = &[
    ("floats/comparisons.rs", "SELECT id FROM f WHERE x > 1", "[[1]]"),
    ("floats/comparisons.rs", "SELECT id FROM f WHERE g = 3 ORDER BY x, id", "[[4], [5]]"),
    ("floats/comparisons.rs", "SELECT count(*) FROM f a JOIN f b ON a.x = -b.x", "[[5]]"),
    (
        "floats/grouping.rs",
        "SELECT count(*) FROM (SELECT x FROM f WHERE id = 1 UNION SELECT 'NaN'::DOUBLE)",
        "[[1]]",
    ),
    ("floats/scalar_functions.rs", "SELECT least(x, 1) FROM f WHERE id = 1", "[[1.0]]"),
    ("float_extreme.rs", "SELECT max(x) FROM f WHERE id = 3 GROUP BY g", r#"[["-Infinity"]]"#),
    (
        "percentile.rs",
        "SELECT round(percentile_cont(x, 0.1234567891)) FROM (VALUES (0.0), (1e10)) v(x)",
        "[[1234567891.0]]",
    ),
    ("percentile.rs", "SELECT median(x) FROM (VALUES (1e308), (1e308)) v(x)", "[[1e308]]"),
    (
        "regression.rs",
        "SELECT round(corr(1e9 + id, 1e9 + 2 * id), 6) FROM t GROUP BY id > 0",
        "[[1.0]]",
    ),
    ("regression.rs", "SELECT regr_r2(1, id) FROM t", "[[1.0]]"),
    ("distinct.rs", "SELECT regr_count(DISTINCT v, v) FROM t", "[[2]]"),
    (
        "order/group.rs",
        "SELECT any_value(v ORDER BY id DESC) FROM t",
        "[[50]]",
    ),
    (
        "frame/two_stacks.rs",
        "SELECT sum(x) OVER (ORDER BY i ROWS 1 PRECEDING)
         FROM (VALUES (1, 1e20), (2, 1.0), (3, 1.0)) v(i, x) ORDER BY i OFFSET 2",
        "[[2.0]]",
    ),
    (
        "frame/segment_tree.rs",
        "SELECT bool_or(v > 0) OVER (ORDER BY id ROWS 1 PRECEDING) FROM t ORDER BY id OFFSET 5",
        "[[true]]",
    ),
    (
        "frame/choice.rs, for bit_xor",
        "SELECT bit_xor(v) OVER (ORDER BY id ROWS CURRENT ROW) FROM t ORDER BY id OFFSET 5",
        "[[null]]",
    ),
    (
        "windows/calls.rs, for min and max",
        "SELECT rank() OVER (ORDER BY m)
         FROM (SELECT id, max(v) OVER (ORDER BY id) AS m FROM t) ORDER BY id LIMIT 1",
        "[[6]]",
    ),
    (
        "windows/limits.rs",
        "SELECT sum(s) OVER w FROM (
           SELECT id, sum(id) OVER (ORDER BY id ROWS BETWEEN CURRENT ROW AND 2 FOLLOWING) AS s FROM t
         ) WINDOW w AS (ORDER BY id ROWS BETWEEN CURRENT ROW AND 2 FOLLOWING) ORDER BY id LIMIT 1",
        "[[27]]",
    ),
    (
        "windows/offsets.rs",
        "SELECT lag(id, NULL) OVER (ORDER BY id) FROM t ORDER BY id LIMIT 1",
        "[[null]]",
    ),
    (
        "windows/offsets.rs",
        "SELECT lag(v, g, id) OVER (ORDER BY id) FROM t ORDER BY id LIMIT 1",
        "[[1]]",
    ),
    (
        "aggregate_clauses.rs, for nested values",
        "SELECT max([[v]]) FROM t",
        "[[[[null]]]]",
    ),
    ("windows/repeats.rs", "SELECT sum(1 + 1) OVER (), sum(2) OVER ()", "[[2, 2]]"),
    ("types/frame.rs", "SELECT count(*) OVER (ORDER BY {g: g}) FROM t WHERE id < 3", "[[2], [2]]"),
    (
        "floats/scalar_functions.rs, for log",
        "SELECT power(2.0, log(2.0, -x)) FROM f WHERE id = 2",
        r#"[["NaN"]]"#,
    ),
];

#[test]
fn each_workaround_is_still_needed() {
    let (ours, plain) = (engine(), DataFusion::new(SessionContext::new()));
    for table in TABLES {
        batches(&ours, table);
        plain.run(table).unwrap();
    }
    let mut unneeded = vec![];
    for (code, sql, expected) in CASES {
        let expected: Value = serde_json::from_str(expected).unwrap();
        assert_eq!(rows(&ours, sql), expected, "{sql}");
        if plain.run(sql).is_ok_and(|(_, batches)| to_json(&batches) == expected) {
            unneeded.push((code, sql));
        }
    }
    assert!(unneeded.is_empty(), "DataFusion now answers these rightly: {unneeded:#?}");
}
