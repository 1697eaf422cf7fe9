//! Rust values as parameters, and the ways to write one.

use std::time::Duration;

use chrono::NaiveDate;
use rust_decimal::Decimal;
use serde::Serialize;
use serde_json::json;
use tallyql::{ErrorKind, Query, Value};

use super::one;
use crate::support::{batches, engine, to_json};

#[track_caller]
fn result(query: Query) -> serde_json::Value {
    to_json(&query.run().unwrap().batches().unwrap())
}

#[test]
fn references_slices_and_rich_types_are_parameters() {
    let (engine, words) = (engine(), vec!["a".to_owned()]);
    let day = NaiveDate::from_ymd_opt(2024, 1, 31).unwrap();
    for (value, expected) in [
        (Value::from(3_usize), json!(3)),
        ((&3_i32).into(), json!(3)),
        ((&Some(day)).into(), json!("2024-01-31")),
        (None::<NaiveDate>.into(), json!(null)),
        ((&words).into(), json!(["a"])),
        ([1, 2][..].into(), json!([1, 2])),
        ([day].into(), json!(["2024-01-31"])),
        (Vec::<&str>::new().into(), json!([])),
        (Value::bytes([1, 255]), json!("01ff")),
        (Value::of(&(1, "a")), json!({"0": 1, "1": "a"})),
    ] {
        assert_eq!(result(engine.query("SELECT $p").param("p", value)), json!([[expected]]));
    }
    let limited = engine.query("FROM range(9 * $n, 99) LIMIT $n").param("n", words.len());
    assert_eq!(result(limited), json!([[9]]));
    let refusal = engine.query("SELECT $p").param("p", Duration::MAX).run().unwrap_err();
    assert!(refusal.to_string().starts_with("the parameter 'p' cannot be bound"), "{refusal}");
}

#[test]
fn text_and_decimals_keep_every_digit() {
    let engine = engine();
    batches(
        &engine,
        "CREATE TABLE t (m DECIMAL(20, 2)); INSERT INTO t VALUES ('123456789012345678.01')",
    );
    for cent in [Value::from("0.01"), Value::of(&Decimal::new(1, 2))] {
        assert_eq!(engine.query("UPDATE t SET m = m + $p").param("p", cent).execute().unwrap(), 1);
    }
    let sum = "123456789012345678.03";
    assert_eq!(one::<String>(&engine, "FROM t"), sum);
    for sql in ["SELECT count(*) FROM t WHERE m = $p", "SELECT count(*) FROM t WHERE m IN ($p, 1)"]
    {
        for value in [Value::from(sum), Value::of(&sum.parse::<Decimal>().unwrap())] {
            assert_eq!(result(engine.query(sql).param("p", value)), json!([[1]]), "{sql}");
        }
    }
    let listed = |text| engine.query("SELECT count(*) FROM t WHERE m IN ($p)").param("p", [text]);
    assert_eq!(
        [sum, "123456789012345678.04"].map(|it| result(listed(it))),
        [json!([[1]]), json!([[0]])]
    );
}

#[test]
fn placeholders_go_by_position_or_by_name() {
    #[derive(Serialize)]
    struct Range {
        low: i64,
        high: Decimal,
    }
    let engine = engine();
    assert_eq!(
        result(engine.query("SELECT ?, '?', ?, ?1 AS again").params(&(1, "b"))),
        json!([[1, "?", "b", 1]])
    );
    let between = engine.query("FROM range(9) WHERE value BETWEEN :low AND $high");
    assert_eq!(
        result(between.params(&Range { low: 3, high: Decimal::new(45, 1) })),
        json!([[3], [4]])
    );
    for sql in ["SELECT ?, ?", "SELECT ?; SELECT ?"] {
        assert_eq!(engine.query(sql).params(&(1,)).run().unwrap_err().kind(), ErrorKind::Plan);
    }
}

#[test]
fn in_takes_a_list() {
    let engine = engine();
    let find = |test, list: &[i64]| {
        result(engine.query(format!("FROM range(3) WHERE value {test} ($l)")).param("l", list))
    };
    assert_eq!(
        [find("IN", &[2, 0, 7]), find("NOT IN", &[2, 0])],
        [json!([[0], [2]]), json!([[1]])]
    );
    assert_eq!([find("IN", &[]), find("NOT IN", &[])], [json!([]), json!([[0], [1], [2]])]);
    let words = engine.query("SELECT 'a' IN ($l), ['b'] IN ($l)").param("l", ["b", "'); --"]);
    assert_eq!(result(words), json!([[false, false]]));
}
