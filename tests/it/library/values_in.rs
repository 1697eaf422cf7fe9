//! Rust values as tables.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, SystemTime};

use arrow::datatypes::{DataType, TimeUnit};
use chrono::{DateTime, NaiveDate, NaiveDateTime, Utc};
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tallyql::{Engine, ErrorKind};
use uuid::Uuid;

use super::one;
use crate::support::{batches, engine, engines, error, rows};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Level {
    Low,
    Medium,
    High,
}

#[derive(Serialize, Deserialize)]
struct Sale {
    id: Uuid,
    price: Decimal,
    at: DateTime<Utc>,
    day: NaiveDate,
    note: String,
    level: Level,
    wait: Duration,
    seen: SystemTime,
}

fn with_sales(engine: Engine) -> Engine {
    let sale = |id: u8, price: &str, at: &str, level| Sale {
        id: Uuid::from_u128(id.into()),
        price: price.parse().unwrap(),
        at: at.parse().unwrap(),
        day: at[..10].parse().unwrap(),
        note: at[..10].into(),
        level,
        wait: Duration::from_millis(1500 * u64::from(id)),
        seen: SystemTime::UNIX_EPOCH + Duration::from_secs(id.into()),
    };
    let sales = [
        sale(1, "9.50", "2024-01-31T10:00:00Z", Level::Medium),
        sale(2, "10.25", "2024-01-31T10:00:00.250Z", Level::High),
        sale(3, "100.00", "2023-12-01T09:00:00Z", Level::Low),
    ];
    engine.register_rows("sales", &sales).unwrap();
    engine
}

fn types(engine: &Engine, table: &str) -> Vec<DataType> {
    let schema = engine.query(format!("FROM {table}")).run().unwrap().schema();
    schema.fields().iter().map(|field| field.data_type().clone()).collect()
}

#[test]
fn decimals_instants_and_durations_compute_as_such_and_text_stays_text() {
    let engine = with_sales(engine());
    let sql = "SELECT max(price), min_all(price), sum(price * 2), max_by(price, at), \
               count(*) FILTER (WHERE at > '2024-01-31 12:00:00'), max(day) - min(day), \
               count(*) FILTER (WHERE wait > INTERVAL '2 seconds') FROM sales";
    assert_eq!(rows(&engine, sql), json!([[100.0, [9.5], 239.5, 10.25, 0, 61, 2]]));
    assert_eq!(types(&engine, "sales")[3..5], [DataType::Date32, DataType::Utf8]);
}

#[test]
fn such_columns_still_serve_as_the_text_and_the_structs_that_serde_writes() {
    let engine = with_sales(engine());
    let first: (String, String, String) = one(&engine, "SELECT price, at, day FROM sales LIMIT 1");
    assert_eq!(first, ("9.50".into(), "2024-01-31T10:00:00Z".into(), "2024-01-31".into()));
    for (expr, expected) in [
        ("day LIKE '2024-%'", json!(true)),
        ("at LIKE '%T10:00:00Z'", json!(true)),
        ("price NOT ILIKE '%.50'", json!(false)),
        ("id LIKE '%-000000000001'", json!(true)),
        ("level LIKE 'Med%'", json!(true)),
        ("substr(day, 1, 7)", json!("2024-01")),
        ("substring(at FROM 12 FOR 2)", json!("10")),
        ("left(at, 4)", json!("2024")),
        ("length(day)", json!(10)),
        ("split_part(price, '.', 2)", json!("50")),
        ("replace(day, '-', '')", json!("20240131")),
        ("starts_with(day, '2024')", json!(true)),
        ("position('-' IN day)", json!(5)),
        ("day ~ '^20'", json!(true)),
        ("day || '/' || price", json!("2024-01-31/9.50")),
        ("day >= '2024' AND at < '2024-02' AND price < '2024'", json!(true)),
        ("day BETWEEN '2024-02' AND '2025'", json!(false)),
        ("coalesce(day, 'none')", json!("2024-01-31")),
        ("day = note", json!(true)),
        ("price = '9.50'", json!(true)),
        ("at = '2024-01-31T10:00:00Z'", json!(true)),
        ("[wait.secs, wait.nanos, seen.secs_since_epoch]", json!([1, 500_000_000, 1])),
    ] {
        assert_eq!(rows(&engine, &format!("SELECT {expr} FROM sales"))[0][0], expected, "{expr}");
    }
    let plain = crate::support::engine();
    assert_eq!(error(&plain, "SELECT substr(DATE '2024-01-31', 1, 4)").kind(), ErrorKind::Plan);
}

#[test]
fn an_enum_is_text_in_the_order_of_its_variants() {
    for engine in engines().into_iter().map(with_sales) {
        batches(
            &engine,
            "CREATE TABLE copy AS FROM sales; CREATE VIEW v AS SELECT level AS l FROM copy",
        );
        let rising = json!([["Low"], ["Medium"], ["High"]]);
        for (sql, expected) in [
            ("SELECT level FROM sales ORDER BY level", rising.clone()),
            ("SELECT DISTINCT l FROM v ORDER BY 1", rising.clone()),
            ("SELECT level FROM sales GROUP BY level ORDER BY level", rising.clone()),
            ("SELECT DISTINCT ON (level) level FROM sales ORDER BY level", rising.clone()),
            ("SELECT max(level) FROM sales GROUP BY id ORDER BY 1", rising.clone()),
            ("SELECT min(l) FROM (SELECT level::TEXT AS l FROM sales)", json!([["High"]])),
            ("SELECT level FROM sales WHERE level = 'Low'", json!([["Low"]])),
            ("SELECT level FROM sales WHERE level > 'Low'", json!([["Medium"], ["High"]])),
            ("SELECT count(*) FROM sales WHERE level BETWEEN 'Low' AND 'Medium'", json!([[2]])),
            (
                "SELECT min(level), max(level), max_all(level) FROM sales",
                json!([["Low", "High", ["High"]]]),
            ),
            (
                "SELECT min_by(price, level), list(price ORDER BY level) FROM sales",
                json!([[100.0, [100.0, 9.5, 10.25]]]),
            ),
            ("SELECT rank() OVER (ORDER BY level) FROM sales", json!([[2], [3], [1]])),
            ("SELECT max(level) OVER () FROM sales LIMIT 1", json!([["High"]])),
            ("SELECT least(level, 'Medium') FROM sales", json!([["Medium"], ["Medium"], ["Low"]])),
            ("SELECT count(DISTINCT l) FROM (FROM v UNION ALL SELECT 'other')", json!([[4]])),
            ("SELECT count(*) FROM v a JOIN v b ON a.l < b.l WHERE b.l = 'High'", json!([[2]])),
            ("SELECT count(*) FROM v WHERE l = (SELECT max(l) FROM v)", json!([[1]])),
        ] {
            assert_eq!(rows(&engine, sql), expected, "{sql}");
        }
        assert_eq!(
            one::<Vec<Sale>>(&engine, "SELECT min_all(s, level) FROM sales s")[0].level,
            Level::Low
        );
    }
}

#[test]
fn plain_values_tuples_iterators_and_maps_are_tables() {
    #[derive(Serialize)]
    struct Borrowed<'a> {
        word: &'a str,
        due: Option<NaiveDate>,
        prices: Vec<Option<Box<Decimal>>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        size: Option<u8>,
    }
    let engine = engine();
    engine.register_rows("numbers", &[4_i64, 7, 4]).unwrap();
    engine.register_rows("words", &["b", "a"]).unwrap();
    engine.register_iter("pairs", (1..3).map(|n| (n, n * n))).unwrap();
    engine.register_rows("objects", &[json!({"a": 1}), json!({"b": "x"})]).unwrap();
    engine.register_rows("maps", &[BTreeMap::from([("a", 1)])]).unwrap();
    engine.register_iter("none", Vec::<NaiveDate>::new()).unwrap();
    let row = |(word, size)| Borrowed { word, due: None, prices: vec![], size };
    engine.register_iter("borrowed", [("a", None), ("b", Some(1))].map(row)).unwrap();
    assert_eq!(one::<Vec<i64>>(&engine, "SELECT singles(value) FROM numbers"), [7]);
    assert_eq!(one::<String>(&engine, "SELECT min(value) FROM words"), "a");
    assert_eq!(rows(&engine, r#"SELECT "1" FROM pairs"#), json!([[1], [4]]));
    assert_eq!(rows(&engine, "SELECT a, b FROM objects"), json!([[1, null], [null, "x"]]));
    assert_eq!(rows(&engine, "SELECT a FROM maps"), json!([[1]]));
    assert_eq!(types(&engine, "none"), [DataType::Date32]);
    let prices = DataType::new_list(DataType::Decimal128(38, 9), true);
    assert_eq!(
        types(&engine, "borrowed"),
        [DataType::Utf8, DataType::Date32, prices, DataType::UInt8]
    );
}

#[test]
fn attributes_and_wrappers_hide_no_type() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(transparent)]
    struct Stamp(DateTime<Utc>);
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Inner {
        day: NaiveDate,
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Row {
        stamp: Stamp,
        #[serde(with = "time::serde::rfc3339")]
        text: time::OffsetDateTime,
        #[serde(with = "chrono::serde::ts_seconds")]
        seconds: DateTime<Utc>,
        counts: HashMap<String, u8>,
        inner: Option<Box<Row>>,
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Flat {
        stamp: Stamp,
        #[serde(flatten)]
        inner: Inner,
    }
    let (engine, at) = (engine(), DateTime::from_timestamp(86_400, 0).unwrap());
    let (text, counts) = (time::OffsetDateTime::UNIX_EPOCH, HashMap::from([("a".into(), 1)]));
    let given = [Row { stamp: Stamp(at), text, seconds: at, counts, inner: None }];
    engine.register_rows("t", &given).unwrap();
    let instant = DataType::Timestamp(TimeUnit::Nanosecond, Some("UTC".into()));
    assert_eq!(types(&engine, "t")[..3], [instant.clone(), instant.clone(), DataType::Int64]);
    assert_eq!(one::<Row>(&engine, "FROM t"), given[0]);
    assert_eq!(rows(&engine, "SELECT counts['a'], counts.a FROM t"), json!([[1, 1]]));

    let flat = Flat { stamp: Stamp(at), inner: Inner { day: at.date_naive() } };
    engine.register_iter("flat", [&flat]).unwrap();
    assert_eq!(types(&engine, "flat"), [instant, DataType::Date32]);
    assert_eq!(one::<Flat>(&engine, "FROM flat"), flat);
}

#[test]
fn a_span_is_an_interval() {
    let (engine, span) = (engine(), "P1Y2M3DT4H5.5S".parse::<jiff::Span>().unwrap());
    engine.register_rows("t", &[span]).unwrap();
    let sum: String = one(&engine, "SELECT TIMESTAMP '2024-01-01' + value FROM t");
    assert_eq!(sum, "2025-03-04T04:00:05.500");
    assert_eq!(one::<jiff::Span>(&engine, "FROM t").to_string(), "P14M3DT4H5.5S");
}

#[test]
fn a_stated_type_holds_and_changes_no_value() {
    #[derive(Serialize)]
    struct Row {
        day: &'static str,
        price: Decimal,
        at: DateTime<chrono::FixedOffset>,
        data: Vec<u8>,
    }
    let engine = engine();
    let at = "2024-01-31T10:00:00+02:00".parse().unwrap();
    let row = || [Row { day: "2024-01-31", price: Decimal::new(1005, 3), at, data: vec![1, 255] }];
    let stated = [
        ("day", DataType::Date32),
        ("Price", DataType::Decimal128(9, 4)),
        ("at", DataType::Utf8),
        ("data", DataType::Binary),
    ];
    engine.register_typed("t", row(), &stated).unwrap();
    assert_eq!(types(&engine, "t"), stated.clone().map(|(_, data_type)| data_type));
    assert_eq!(
        rows(&engine, "FROM t"),
        json!([["2024-01-31", 1.005, "2024-01-31T10:00:00+02:00", "01ff"]])
    );
    engine.register_typed("empty", Vec::<Row>::new(), &stated).unwrap();
    assert_eq!(types(&engine, "empty"), types(&engine, "t"));
    for (stated, expected) in [
        (("price", DataType::Decimal128(9, 2)), "field 'price': 1.005 does not fit decimal(9,2)"),
        (("at", DataType::Date32), "field 'at': 2024-01-31T08:00:00Z does not fit date"),
        (("day", DataType::Int32), "field 'day': "),
        (("dya", DataType::Date32), "field 'dya': it has a stated type"),
    ] {
        let refusal = engine.register_typed("t", row(), &[stated]).unwrap_err().to_string();
        assert!(refusal.contains(expected), "{refusal}");
    }
}

#[test]
fn what_cannot_be_typed_is_an_error_that_names_the_field() {
    #[derive(Serialize)]
    struct Row<T> {
        odd: T,
    }
    fn refusal<T: Serialize>(values: impl IntoIterator<Item = T>) -> String {
        let error =
            engine().register_iter("t", values.into_iter().map(|odd| Row { odd })).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Usage);
        error.to_string()
    }
    let far_and_fine = "9999-12-31T23:59:59.999999999".parse::<NaiveDateTime>().unwrap();
    for (found, expected) in [
        (refusal([None::<Level>]), "field 'odd': no row has a value that shows its type"),
        (refusal([json!(1), json!("a")]), "row 2, field 'odd': the value has another type"),
        (refusal([Row { odd: far_and_fine }]), "field 'odd.odd': no SQL type has both"),
        (refusal([Duration::MAX]), "field 'odd': no SQL type has both"),
        (refusal(["23:59:60".parse::<chrono::NaiveTime>().unwrap()]), "SQL cannot hold 23:59:60"),
    ] {
        assert!(found.contains(expected), "{found}");
    }
}
