//! The types of time and of numbers: which stay as they were, when they widen, and what they cost.

use serde_json::json;
use tallyql::{Engine, ErrorKind};

use super::expect_errors;
use crate::support::{batches, columns, engine, error, rows, to_json};

fn types(engine: &Engine, sql: &str) -> Vec<String> {
    let schema = engine.query(sql).run().unwrap().schema();
    schema.fields().iter().map(|field| field.data_type().to_string()).collect()
}

fn plan(engine: &Engine, sql: &str) -> String {
    rows(engine, &format!("EXPLAIN FORMAT INDENT {sql}"))[0][1].to_string()
}

fn with_table() -> Engine {
    let engine = engine();
    batches(
        &engine,
        "CREATE TABLE t(k BIGINT, d DATE, ts TIMESTAMP(6), m DECIMAL(15, 2));
         INSERT INTO t VALUES (1, '2024-01-31', '2024-01-31 10:00:00', 2.5)",
    );
    engine
}

#[test]
fn a_value_that_was_right_keeps_its_type_and_name() {
    let engine = with_table();
    for (expr, name, data_type) in [
        ("d - d", "t.d - t.d", "Int64"),
        ("ts - ts", "t.ts - t.ts", "Duration(µs)"),
        ("d::TIMESTAMP", "t.d", "Timestamp(ns)"),
        ("now()", "now()", "Timestamp(ns)"),
        ("date_trunc('day', ts)", "date_trunc(Utf8(\"day\"),t.ts)", "Timestamp(µs)"),
        ("floor(k)", "floor(t.k)", "Float64"),
        ("ceil(m)", "ceil(t.m)", "Decimal128(15, 2)"),
        ("round(m, 1)", "round(t.m,Int64(1))", "Decimal128(15, 1)"),
        ("m * 1.5", "t.m * Float64(1.5)", "Float64"),
        ("k % 1.5", "t.k % Float64(1.5)", "Float64"),
        ("k << k", "t.k << t.k", "Int64"),
        ("coalesce(k, 0)", "coalesce(t.k,Int64(0))", "Int64"),
        ("avg(k)", "avg(t.k)", "Float64"),
    ] {
        let sql = format!("SELECT {expr} FROM t");
        assert_eq!(columns(&engine, &sql), [name]);
        assert_eq!(types(&engine, &sql), [data_type], "{expr}");
    }
    assert_eq!(types(&engine, "SELECT d + INTERVAL '1 month' FROM t"), ["Date32"]);
}

#[test]
fn a_prepared_query_widens_its_types_only_for_the_runs_that_need_it() {
    let engine = with_table();
    let prepared = engine.prepare("SELECT floor(k + $p)::TEXT FROM t").unwrap();
    for (step, expected) in [(1_i64, "2.0"), (1 << 53, "9007199254740993"), (2, "3.0")] {
        let result = prepared.query().param("p", step).run().unwrap().batches().unwrap();
        assert_eq!(to_json(&result), json!([[expected]]));
    }
}

#[test]
fn a_value_that_needs_a_wider_type_after_rows_have_gone_out_is_an_error() {
    let engine = Engine::builder().threads(1).build().unwrap();
    let sql = "SELECT floor(CASE WHEN x < 299999 THEN x ELSE 9007199254740993 END)
               FROM range(300000) t(x)";
    let error = error(&engine, sql);
    assert_eq!(error.kind(), ErrorKind::Overflow);
    assert!(error.to_string().contains("cast it to DECIMAL(38, 0)"), "{error}");
}

#[test]
fn a_column_of_nanoseconds_refuses_a_far_date() {
    let sql = "CREATE TABLE u(ts TIMESTAMP); INSERT INTO u VALUES ('9999-12-31')";
    expect_errors(&engine(), &[(sql, "use TIMESTAMP(6)")]);
}

#[test]
fn a_column_that_is_compared_with_a_constant_stays_bare_for_pruning() {
    let engine = with_table();
    for (condition, filter) in [
        ("d < DATE '2024-01-01' + INTERVAL '1 year'", "t.d < Date32("),
        ("d > TIMESTAMP '2024-01-01 10:00:00'", "t.d > Date32("),
        ("ts >= DATE '9999-01-01'", "t.ts >= TimestampMicrosecond("),
        ("ts < now()", "t.ts < TimestampMicrosecond("),
        ("ts = '2024-01-01'", "t.ts = TimestampMicrosecond("),
        ("m > 0.06 - 0.01", "t.m > Decimal128("),
        ("k = 9007199254740993.0", "t.k = Int64(9007199254740993)"),
    ] {
        let plan = plan(&engine, &format!("SELECT k FROM t WHERE {condition}"));
        assert!(plan.contains(&format!("Filter: {filter}")), "{condition}: {plan}");
    }
}

#[test]
fn a_filter_on_a_correlated_total_needs_no_outer_join() {
    let engine = with_table();
    for test in ["m < (SELECT 0.2 * avg(m)", "k > (SELECT 0.5 * sum(m)", "k > (SELECT 2 * max(k)"] {
        let plan = plan(&engine, &format!("SELECT k FROM t o WHERE {test} FROM t WHERE d = o.d)"));
        assert!(plan.contains("Join") && !plan.contains("Left Join"), "{plan}");
    }
}
