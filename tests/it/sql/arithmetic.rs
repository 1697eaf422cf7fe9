//! Exact, or an overflow error.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tallyql::{Engine, ErrorKind};

use super::expect_rows;
use crate::support::{columns, engine, engines, error, rows};

const MAX: i64 = i64::MAX;
const NINES: &str = "'99999999999999999999999999999999999999'::DECIMAL(38, 0)";

#[test]
fn what_does_not_fit_is_an_error() {
    let engine = engine();
    for sql in [
        format!("SELECT {MAX} + 1"),
        format!("SELECT -2 - x FROM (VALUES ({MAX})) t(x)"),
        format!("SELECT x * 2 FROM (VALUES (1), ({MAX})) t(x)"),
        format!("SELECT -x FROM (VALUES (-{MAX} - 1)) t(x)"),
        format!("SELECT abs(x) FROM (VALUES (-{MAX} - 1)) t(x)"),
        format!("SELECT x / -1 FROM (VALUES (-{MAX} - 1)) t(x)"),
        format!("SELECT 1 FROM range(3) t(x) WHERE x + {MAX} < 0"),
        format!("SELECT (SELECT max(x * {MAX}) FROM range(3) t(x))"),
        format!("SELECT array_transform([{MAX}], x -> x + 1)"),
        format!("FROM range({MAX} + 2)"),
        format!("PREPARE p AS SELECT $1 + 1; EXECUTE p({MAX})"),
        format!("CREATE TABLE u AS SELECT {MAX} x; UPDATE u SET x = x + 1"),
        format!("SELECT {NINES} + 1"),
        format!("SELECT {NINES} * {NINES}"),
        format!("SELECT sum(x) FROM (VALUES ({NINES}), (1)) t(x)"),
        format!("SELECT sum(DISTINCT x) FROM (VALUES ({MAX}), (1)) t(x)"),
        format!("SELECT sum(x) OVER (ROWS 1 PRECEDING) FROM (VALUES ({MAX}), (1)) t(x)"),
        "SELECT 100::TINYINT + 100::TINYINT".to_owned(),
        "SELECT 1::BIGINT UNSIGNED - 2::BIGINT UNSIGNED".to_owned(),
    ] {
        let error = error(&engine, &sql);
        assert_eq!(error.kind(), ErrorKind::Overflow, "{sql}: {error}");
        assert!(error.to_string().contains("overflow"), "{sql}: {error}");
    }
}

#[test]
fn what_fits_is_exact() {
    let swing = format!("(VALUES ({MAX}), ({MAX}), (-{MAX}), (NULL)) t(x)");
    let decimals = format!("(VALUES ({NINES}), ({NINES}), (-{NINES})) t(x)");
    expect_rows(
        &engine(),
        &[
            (
                &format!("SELECT sum(x), sum(DISTINCT x), count(DISTINCT x) FROM {swing}"),
                &format!("[[{MAX},0,2]]"),
            ),
            (
                &format!("SELECT sum(x) = {NINES}, avg(x / 1e20) > 0 FROM {decimals}"),
                "[[true,true]]",
            ),
            (
                &format!("SELECT CASE WHEN x < 0 THEN x + {MAX} END FROM {swing}"),
                "[[null],[null],[0],[null]]",
            ),
            (&format!("SELECT nullif(x, {MAX}) + 1 IS NULL FROM {swing} LIMIT 1"), "[[true]]"),
            (
                "SELECT sum(DISTINCT x) OVER (ROWS 1 PRECEDING) FROM (VALUES (2), (2), (3), (NULL), (NULL)) t(x)",
                "[[2],[2],[5],[3],[null]]",
            ),
            ("SELECT (70000000000000000001 - 70000000000000000000)::INT", "[[1]]"),
            (
                "SELECT a - b FROM (SELECT rank() OVER (ORDER BY 1) a, cardinality([7, 8]) b)",
                "[[-1]]",
            ),
            ("SELECT array_indexof([5, 6], 5) - list_indexof([5, 6], 6)", "[[-1]]"),
            ("SELECT DATE '2024-03-01' - DATE '2024-02-01'", "[[29]]"),
        ],
    );
}

#[test]
fn names_and_pushdown_are_unchanged() {
    let engine = engine();
    let sql = "SELECT x + 1, -x, sum(x * 2) FROM range(3) t(x) GROUP BY x";
    assert_eq!(columns(&engine, sql), ["t.x + Int64(1)", "(- t.x)", "sum(t.x * Int64(2))"]);
    let plan = rows(&engine, "EXPLAIN FORMAT INDENT FROM range(9) t(x) WHERE x > 2 * 3 + 1");
    assert!(plan.to_string().contains("> Int64(7)"), "{plan}");
}

fn sums(engine: &Engine, values: &[i64], sql: &str) -> Option<Vec<(Option<i64>,)>> {
    let column: ArrayRef = Arc::new(Int64Array::from(values.to_vec()));
    let batch = RecordBatch::try_from_iter([("x", column)]).unwrap();
    let parts = (0..values.len()).map(|row| batch.slice(row, 1));
    engine.register_batches("t", batch.schema(), parts).unwrap();
    match engine.query(sql).run().and_then(|result| result.rows()) {
        Err(error) if error.kind() == ErrorKind::Overflow => None,
        other => Some(other.unwrap()),
    }
}

fn wide_sums<'a>(groups: impl Iterator<Item = &'a [i64]>) -> Option<Vec<(Option<i64>,)>> {
    let sum = |group: &[i64]| i64::try_from(group.iter().map(|&x| i128::from(x)).sum::<i128>());
    groups.map(|group| sum(group).ok().map(|sum| (Some(sum),))).collect()
}

#[test]
fn sums_agree_with_wide_arithmetic() {
    let engines = engines();
    let value = prop_oneof![Just(MAX), Just(-MAX), Just(i64::MIN), -2_i64..3];
    let config = Config { cases: 20, rng_seed: RngSeed::Fixed(6), ..Config::default() };
    proptest!(config, |(values in prop::collection::vec(value, 1..8))| {
        let frames = (0..values.len()).map(|row| &values[row.saturating_sub(2)..=row]);
        let (whole, sliding) = (wide_sums([&values[..]].into_iter()), wide_sums(frames));
        for engine in &engines {
            prop_assert_eq!(&sums(engine, &values, "SELECT sum(x) FROM t"), &whole);
            let grouped = "SELECT sum(x) FROM t GROUP BY x::TEXT = ''";
            prop_assert_eq!(&sums(engine, &values, grouped), &whole);
            let window = "SELECT sum(x) OVER (ROWS 2 PRECEDING) FROM t";
            prop_assert_eq!(&sums(engine, &values, window), &sliding);
        }
    });
}

#[test]
fn a_distance_is_a_sort_key() {
    for engine in engines() {
        let sql = "CREATE TABLE t AS FROM range(9) r(x); FROM t ORDER BY abs(x - 5) LIMIT 3";
        assert_eq!(rows(&engine, sql), serde_json::json!([[5], [4], [6]]));
    }
}
