//! Subtotals that are merged from the finest groups equal those of DataFusion's grouping sets.

use serde_json::{Value, json};
use tallyql::{Engine, ErrorKind};

use crate::support::{Folder, engine, engines, error, rows};

/// Floats are whole quarters, whose sums do not depend on their order.
const TABLE: &str = "CREATE TABLE t AS SELECT i, i / 50 AS rising, nullif(r % 7, 3) AS few,
    CASE WHEN r % 9 > 0 THEN 'a long prefix that they share ' || r % 11 END AS words,
    nullif(r % 41 - 20, 5) / 4.0 AS quarters, (nullif(r % 201, 7) - 100)::DECIMAL(30, 2) AS money,
    nullif(r % 3, 2) = 1 AS flag, [r % 2] AS list,
    arrow_cast('label ' || nullif(r % 5, 0), 'Dictionary(Int32, Utf8)') AS label
    FROM (SELECT i, i * i * 7919 % 100003 AS r FROM range(300) n(i))";

const CALLS: &str = "count(*), count(few) FILTER (WHERE flag), sum(few), sum(money), avg(few),
    sum(quarters) FILTER (WHERE i > 250), avg(quarters), avg(money), min(words), max(quarters),
    max(label), min(money), bool_and(flag), bit_xor(i), round(var_pop(few), 6)";

fn merges_states(engine: &Engine, sql: &str) -> bool {
    rows(engine, &format!("EXPLAIN {sql}")).to_string().contains("ExpandExec")
}

/// The rows of `SELECT {rest}` by the plain plan, which a `median` in front calls for.
fn plain_rows(engine: &Engine, rest: &str) -> Value {
    let sql = format!("SELECT median(t.i), {rest}");
    assert!(!merges_states(engine, &sql), "{sql}");
    let all = rows(engine, &sql);
    all.as_array().unwrap().iter().map(|row| json!(row.as_array().unwrap()[1..])).collect()
}

#[test]
fn subtotals_equal_the_plain_plan_and_come_in_its_order() {
    let engines = engines();
    engines.iter().for_each(|engine| _ = rows(engine, TABLE));
    for (keys, rest) in [
        ("few, words, grouping(few, words)", "t GROUP BY ROLLUP (few, words)"),
        ("flag, label, grouping(label)", "t GROUP BY CUBE (flag, label)"),
        ("rising, quarters", "t GROUP BY rising, ROLLUP (quarters)"),
        ("list, i % 3", "t GROUP BY GROUPING SETS ((list, i % 3), (list), (list), (), ())"),
        ("i", "(FROM t ORDER BY i DESC LIMIT 40) t GROUP BY ROLLUP (i)"),
        ("few, flag", "t WHERE few = 1 GROUP BY ROLLUP (few, flag) ORDER BY few, flag"),
        ("j, flag", "t JOIN range(5) u(j) ON few <= j GROUP BY CUBE (j, flag)"),
        ("few, words", "t WHERE i * i = 2 GROUP BY GROUPING SETS ((few, words), (), ())"),
        ("few, words", "t WHERE i * i = 2 GROUP BY few, ROLLUP (words)"),
    ] {
        let rest = format!("{keys}, {CALLS} FROM {rest}");
        let (sql, expected) = (format!("SELECT {rest}"), plain_rows(&engines[0], &rest));
        for engine in &engines {
            assert!(merges_states(engine, &sql), "{sql}");
            assert_eq!(rows(engine, &sql), expected, "{sql}");
        }
    }
}

#[test]
fn only_the_total_of_a_group_that_is_asked_for_can_overflow() {
    let sums = |last: &str| {
        format!(
            "SELECT sum(x) FROM (VALUES (1, 9223372036854775807), (1, 1), (1, -1), (2, {last})) v(k, x)
            GROUP BY ROLLUP (k)"
        )
    };
    for engine in engines() {
        assert!(merges_states(&engine, &sums("-1")));
        assert_eq!(rows(&engine, &sums("-1")), json!([[i64::MAX], [i64::MAX - 1], [-1]]));
        assert_eq!(error(&engine, &sums("1")).kind(), ErrorKind::Overflow);
    }
}

#[test]
fn sets_that_do_not_ask_for_the_finest_groups_keep_the_plain_plan() {
    let sql = "SELECT count(*) FROM range(9) r(i) GROUP BY GROUPING SETS ((i % 2), (i % 3))";
    assert!(!merges_states(&engine(), sql));
}

#[test]
fn more_groups_than_fit_in_memory_are_rolled_up() {
    let folder = Folder::new();
    let builder = Engine::builder().threads(2).temp_dir(folder.path(""));
    let engine = builder.memory_limit(8 << 20).build().unwrap();
    let sql = "SELECT count(*), sum(n), sum(total) FROM (SELECT count(*) AS n, sum(i) AS total
        FROM range(300000) r(i) GROUP BY ROLLUP (i % 10, i * 7 % 300000))";
    assert!(merges_states(&engine, sql));
    assert_eq!(rows(&engine, sql), json!([[300_011, 900_000, 134_999_550_000_i64]]));
}
