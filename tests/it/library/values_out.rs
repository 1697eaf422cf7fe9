//! Results as Rust values.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Debug;
use std::time::Duration;

use chrono::{DateTime, FixedOffset, NaiveDate, NaiveDateTime, TimeDelta, Utc};
use futures::StreamExt;
use rust_decimal::Decimal;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tallyql::{Engine, ErrorKind, Format, WriteOptions, Writer};

use super::one;
use crate::support::{batches, engine};

#[track_caller]
fn misfit<T: DeserializeOwned + Debug>(engine: &Engine, sql: &str, expected: &str) {
    let error = engine.query(sql).run().unwrap().rows::<T>().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Usage);
    assert!(error.to_string().contains(expected), "{error}");
}

#[derive(Debug, PartialEq, Deserialize)]
struct Order {
    fee: Option<f32>,
}

#[test]
fn fields_match_columns_exactly_and_then_in_any_case() {
    let engine = engine();
    for sql in [
        r#"SELECT 1.5 AS "Fee""#,
        r#"SELECT 9 AS "FEE", 1.5 AS fee"#,
        r#"SELECT {'FEE': 1.5} AS whole"#,
        "SELECT 1.5 AS fee, INTERVAL '1 month', arrow_cast(1, 'Float16'), arrow_cast(9e18::BIGINT, 'Timestamp(s)')",
    ] {
        assert_eq!(one::<Order>(&engine, sql), Order { fee: Some(1.5) }, "{sql}");
    }
    misfit::<Order>(&engine, r#"SELECT 1 AS "Fee", 2 AS "FEE""#, "field 'fee': two columns");
}

#[test]
fn a_value_that_would_change_is_an_error_that_names_its_row_column_and_field() {
    let engine = Engine::builder().batch_size(2).build().unwrap();
    let sql = r#"SELECT CASE x WHEN 4 THEN 1e300 END AS "Fee" FROM range(6) t(x)"#;
    misfit::<Order>(
        &engine,
        sql,
        "row 5, column 'Fee', field 'fee': double 1e300 does not fit f32",
    );
    misfit::<(Vec<Order>,)>(&engine, "SELECT [{'Fee': 'x'}] AS a", "column 'a.Fee', field '0.fee'");
    misfit::<(Vec<i64>,)>(
        &engine,
        "SELECT NULL::BIGINT[] AS l",
        "column 'l', field '0': the value is NULL",
    );
    misfit::<Vec<i64>>(&engine, "SELECT [1, NULL]", "NULL");
    misfit::<String>(&engine, "SELECT NULL::TEXT", "NULL");
    misfit::<u8>(&engine, "SELECT 256 AS n", "row 1, column 'n': invalid value: integer `256`");
    misfit::<i64>(&engine, "SELECT 1.5", "does not fit i64");
    misfit::<i64>(&engine, "SELECT 1, 2", "2 columns need a struct or a tuple");
    misfit::<f64>(&engine, "SELECT 9007199254740993", "does not fit f64");
    misfit::<([i64; 2],)>(&engine, "SELECT [1, 2, 3]", "invalid length 3");
    misfit::<Decimal>(
        &engine,
        "SELECT '0.00000000000000000000000000001'::DECIMAL(38, 30)",
        "does not fit",
    );
    misfit::<Duration>(&engine, "SELECT INTERVAL '1 month'", "no fixed length");
    misfit::<Duration>(&engine, "SELECT INTERVAL '-1 second'", "negative");
    misfit::<NaiveDate>(
        &engine,
        "SELECT TIMESTAMP '2024-01-31 10:00:00'",
        "would lose its time of day",
    );
    misfit::<NaiveDateTime>(&engine, TOKYO, "would lose its offset");
    misfit::<String>(&engine, "SELECT arrow_cast(9e18::BIGINT, 'Timestamp(s)')", "out of range");
}

const TOKYO: &str = r#"SELECT arrow_cast(0, 'Timestamp(s, "Asia/Tokyo")')"#;

#[test]
fn each_result_reads_into_its_natural_type() {
    let engine = engine();
    let (before, now) = (Utc::now(), one::<DateTime<Utc>>(&engine, "SELECT now()"));
    assert!((before..=Utc::now()).contains(&now));
    assert_eq!(one::<DateTime<Utc>>(&engine, TOKYO), DateTime::UNIX_EPOCH);
    assert_eq!(
        one::<DateTime<FixedOffset>>(&engine, TOKYO).to_rfc3339(),
        "1970-01-01T09:00:00+09:00"
    );
    assert_eq!(one::<time::OffsetDateTime>(&engine, TOKYO), time::OffsetDateTime::UNIX_EPOCH);
    assert_eq!(one::<jiff::Timestamp>(&engine, TOKYO), jiff::Timestamp::UNIX_EPOCH);
    assert_eq!(one::<Duration>(&engine, "SELECT INTERVAL '1 day 2 seconds'").as_secs(), 86_402);
    let difference = "SELECT TIMESTAMP '2024-01-01' - TIMESTAMP '2024-01-01 00:00:01.5'";
    assert_eq!(one::<TimeDelta>(&engine, difference), TimeDelta::milliseconds(-1500));
    assert_eq!(one::<String>(&engine, difference), "-PT1.500000000s");
    let product = "SELECT product(x::DECIMAL(4, 2)) FROM (VALUES (1.5), (2.5)) t(x)";
    assert_eq!(one::<Decimal>(&engine, product), Decimal::new(375, 2));
    assert_eq!(one::<f64>(&engine, product), 3.75);
    assert_eq!(one::<f64>(&engine, "SELECT count(*) FROM range(3)"), 3.0);
    assert_eq!(
        one::<(i64, i128)>(&engine, "SELECT 7::DECIMAL(9, 2), 99999999999999999999"),
        (7, 99999999999999999999)
    );
    assert_eq!(one::<Vec<u8>>(&engine, "SELECT X'01ff'"), [1, 255]);
    assert_eq!(one::<Vec<i64>>(&engine, "SELECT 1, 2"), [1, 2]);
    assert_eq!(
        one::<[i64; 2]>(&engine, "SELECT arrow_cast([1, 2], 'FixedSizeList(2 x Int64)')"),
        [1, 2]
    );
    assert_eq!(one::<Option<String>>(&engine, "SELECT NULL"), None);
    assert_eq!(
        one::<(BTreeMap<i64, bool>,)>(&engine, "SELECT MAP {1: true}").0,
        [(1, true)].into()
    );
    assert_eq!(one::<HashMap<String, i64>>(&engine, "SELECT 1 AS a"), [("a".into(), 1)].into());
    assert_eq!(
        one::<(bool, u8, char, i32)>(&engine, "SELECT 1, true, 97, DATE '1970-01-03'"),
        (true, 1, 'a', 2)
    );
}

#[test]
fn json_values_are_those_of_the_json_output() {
    let sql = r#"SELECT DATE '2024-01-31' a, TIME '10:00:00' b, TIMESTAMP '2024-01-31 10:00:00.5' c,
        INTERVAL '1 month 2 hours' d, 1.50::DECIMAL(4, 2) e, 7::DECIMAL(9, 0) f, 0.1::FLOAT g,
        'NaN'::DOUBLE h, X'01ff' i, [DATE '2024-01-31', NULL] j, {'x': NULL::INT} k, MAP {1: 2.0} l,
        arrow_cast(0, 'Timestamp(s, "Asia/Tokyo")') m, arrow_cast(90, 'Duration(s)') n, 1e300 o"#;
    let (engine, options) = (engine(), WriteOptions::new(Format::Jsonl));
    let batch = batches(&engine, sql).remove(0);
    let mut writer = Writer::new(Vec::new(), &batch.schema(), &options).unwrap();
    writer.write(&batch).unwrap();
    let written: Value = serde_json::from_slice(&writer.finish().unwrap()).unwrap();
    assert_eq!(one::<Value>(&engine, sql), written);
}

#[test]
fn one_row_or_at_most_one() {
    let engine = Engine::builder().batch_size(1).build().unwrap();
    let run = |rows: usize| engine.query("FROM range($n)").param("n", rows).run().unwrap();
    assert_eq!([0, 1].map(|rows| run(rows).optional::<i64>().unwrap()), [None, Some(0)]);
    assert_eq!(run(1).one::<i64>().unwrap(), 0);
    for refused in [run(0).one::<i64>().map(Some), run(2).one().map(Some), run(1 << 60).optional()]
    {
        assert_eq!(refused.unwrap_err().kind(), ErrorKind::RowCount);
    }
}

#[tokio::test]
async fn typed_rows_stream_and_go_on_after_one_that_does_not_fit() {
    let engine = Engine::builder().batch_size(2).build().unwrap();
    let query = || engine.query("SELECT nullif(x, 2) AS n FROM range(1000000000000000) t(x)");
    let blocking: Vec<_> = query().run().unwrap().into_rows::<i64>().take(4).collect();
    let stream = query().run_async().await.unwrap().into_rows::<i64>();
    for rows in [blocking, tokio::spawn(stream.take(4).collect()).await.unwrap()] {
        assert!(rows[2].as_ref().unwrap_err().to_string().contains("row 3, column 'n'"));
        assert_eq!(rows.into_iter().flatten().collect::<Vec<_>>(), [0, 1, 3]);
    }
}
