//! `$name`.

use serde_json::json;
use tallyql::{Result, Value};

use crate::support::{engine, to_json};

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
