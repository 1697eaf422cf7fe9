//! `$name`.

use serde_json::json;
use tallyql::{Result, Value};

use crate::support::{batches, engine, rows, to_json};

fn run(sql: &str, value: impl Into<Value>) -> Result<serde_json::Value> {
    Ok(to_json(&engine().query(sql).param("p", value).run()?.batches()?))
}

#[test]
fn text_serves_where_a_number_is_wanted() {
    let numbers = "FROM (VALUES (1), (2), (10)) t(x)";
    for (sql, text, expected) in [
        (format!("SELECT x {numbers} WHERE x > $p"), "2", json!([[10]])),
        (format!("SELECT x {numbers} WHERE $p < x"), "2.5", json!([[10]])),
        (format!("SELECT x {numbers} WHERE x BETWEEN 0 AND $p"), "1.5", json!([[1]])),
        (format!("SELECT x {numbers} WHERE x IN (7, $p)"), "10", json!([[10]])),
        (format!("SELECT x {numbers} LIMIT $p OFFSET $p"), "1", json!([[2]])),
        (format!("SELECT x {numbers} ORDER BY x FETCH FIRST $p ROWS WITH TIES"), "1", json!([[1]])),
        (format!("SELECT max_by(x, x, $p) {numbers}"), "2", json!([[[10, 2]]])),
        (format!("SELECT sum(x) s {numbers} HAVING s > $p"), "9", json!([[13]])),
        (format!("SELECT sum(x) OVER (ROWS $p PRECEDING) {numbers}"), "1", json!([[1], [3], [12]])),
        (format!("SELECT count(*) {numbers} WHERE $p"), "false", json!([[0]])),
        ("SELECT $p + $p, -$p, [5, 6][$p], left('abc', $p)".into(), "2", json!([[4, -2, 6, "ab"]])),
        ("SELECT array_transform([1], x -> x * $p)".into(), "3", json!([[[3]]])),
        ("SELECT greatest(9, $p)".into(), "10", json!([[10]])),
        ("FROM range($p)".into(), "1", json!([[0]])),
        ("SELECT DATE '2024-01-01' + INTERVAL $p DAY".into(), "2", json!([["2024-01-03"]])),
    ] {
        assert_eq!(run(&sql, text).unwrap(), expected, "{sql}");
    }
}

#[test]
fn text_stays_text_elsewhere() {
    let sql = "SELECT $p, $p || '!', length($p) FROM (VALUES ('007'), ('7')) t(s) WHERE s = $p";
    assert_eq!(run(sql, "007").unwrap(), json!([["007", "007!", 3]]));
    assert_eq!(run("SELECT 'x' = $p", "x' OR '1'='1").unwrap(), json!([[false]]));
}

#[test]
fn null_switches_a_filter_off() {
    let sql = "SELECT x FROM range(2) t(x) WHERE $p IS NULL OR x = $p LIMIT $p";
    assert_eq!(run(sql, None::<i64>).unwrap(), json!([[0], [1]]));
    assert_eq!(run(sql, "1").unwrap(), json!([[1]]));
}

#[test]
fn a_list_is_one_value() {
    let sql = "SELECT x FROM range(5) t(x) WHERE x = ANY($p)";
    assert_eq!(run(sql, vec![3_i64, 1]).unwrap(), json!([[1], [3]]));
}

#[test]
fn a_missing_parameter_is_named() {
    let error = run("SELECT $q", 1).unwrap_err();
    assert_eq!(error.to_string(), "no value was given for the parameter $q");
}

const ACCOUNT: &str = "CREATE TABLE t(id BIGINT, m DECIMAL(20, 2));
    INSERT INTO t VALUES (9007199254740993, 123456789012345678.01)";

#[test]
fn text_that_meets_a_decimal_or_an_integer_keeps_every_digit() {
    let engine = engine();
    batches(&engine, ACCOUNT);
    let (same, other) = ("123456789012345678.01", "123456789012345678.02");
    for (condition, same, other) in [
        ("m = $p", same, other),
        ("m = $p", "1.2345678901234567801e17", "123456789012345678.011"),
        ("m IN (0, $p)", same, other),
        ("m BETWEEN $p AND $p", same, other),
        ("m = CAST($p AS DECIMAL(20, 2))", same, other),
        ("m = coalesce($p, m)", same, other),
        ("CASE m WHEN $p THEN true END", same, other),
        ("m - $p = 123456789012345678", "0.01", "0.02"),
        ("m + -$p = 123456789012345678", "0.01", "0.02"),
        ("m * (1 + $p) - m > 12345678901234567", "0.1", "0.09999999999999999"),
        ("m = ($p)", same, "123456789012345678.011"),
        ("array_transform([m], x -> x - $p)[1] = 123456789012345678", "0.01", "0.02"),
        ("m = (SELECT max(m) - $p + 0.01::DECIMAL(3, 2) FROM t)", "0.01", "0.02"),
        ("id = $p", "9007199254740993", "9007199254740992"),
        ("id = $p", "9007199254740993.0", "9007199254740992.9"),
    ] {
        let sql = format!("SELECT count(*) FROM t WHERE {condition}");
        let prepared = engine.prepare(&sql).unwrap();
        for (text, count) in [(same, 1), (other, 0), (same, 1)] {
            for query in [engine.query(&*sql), prepared.query()] {
                let found = query.param("p", text).run().and_then(|result| result.batches());
                assert_eq!(to_json(&found.unwrap()), json!([[count]]), "{sql} with {text}");
            }
        }
    }
}

#[test]
fn text_is_stored_in_a_decimal_with_every_digit() {
    let engine = engine();
    batches(&engine, ACCOUNT);
    let add = engine.prepare("UPDATE t SET m = m + $p").unwrap();
    let insert = engine.prepare("INSERT INTO t VALUES (0, $p)").unwrap();
    for (statement, text) in [(&add, "0.01"), (&add, "0.10"), (&insert, "123456789012345678.99")] {
        statement.query().param("p", text).execute().unwrap();
    }
    batches(&engine, "PREPARE p AS INSERT INTO t VALUES (0, $1); EXECUTE p(123456789012345678.98)");
    assert_eq!(
        rows(&engine, "SELECT m::TEXT FROM t"),
        json!([["123456789012345678.12"], ["123456789012345678.99"], ["123456789012345678.98"]])
    );
}
