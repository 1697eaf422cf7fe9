//! Prepared queries, and counts of changed rows.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use arrow::datatypes::DataType;
use serde_json::json;
use tallyql::datafusion::common::Result;
use tallyql::datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility,
};
use tallyql::{ErrorKind, Query, Value};

use crate::support::{Folder, batches, engine, engines, rows, to_json};

fn outcome(query: Query) -> std::result::Result<serde_json::Value, ErrorKind> {
    query.run().and_then(|it| it.batches()).map(|it| to_json(&it)).map_err(|error| error.kind())
}

const TABLE: &str = "CREATE OR REPLACE TABLE t AS SELECT (x * 7 % 10)::INT AS n, 'w' || x % 3 AS s, \
    nullif(x, 4) / 2.0 AS f, (x / 4.0)::DECIMAL(9, 2) AS d FROM range(12) r(x)";

#[test]
fn a_prepared_query_answers_as_a_plain_one_does_for_any_value() {
    let values: [Value; 12] = [
        3.into(),
        7.into(),
        i64::MAX.into(),
        5_i64.into(),
        u64::MAX.into(),
        "w1".into(),
        "2".into(),
        "w0".into(),
        1.5.into(),
        f64::NAN.into(),
        Value::NULL,
        Value::of(&rust_decimal::Decimal::new(25, 2)),
    ];
    let engine = &engines()[1];
    batches(engine, TABLE);
    for sql in [
        "FROM t WHERE n = $p",
        "SELECT s FROM t WHERE s >= $p OR n = 1",
        "SELECT n FROM t WHERE f > $p",
        "SELECT n FROM t WHERE d <= $p",
        "SELECT n + $p, $p FROM t WHERE n IN ($p, 1)",
        "SELECT n * $p AS m FROM t ORDER BY m LIMIT 2",
        "SELECT s, list(n) FROM t WHERE n BETWEEN 1 AND $p GROUP BY s",
        "SELECT n FROM t a WHERE EXISTS (FROM t b WHERE b.s = a.s AND b.n > $p)",
        "SELECT n FROM t LIMIT $p",
    ] {
        let prepared = engine.prepare(sql).unwrap();
        for value in &values {
            let [planned, plain] = [prepared.query(), engine.query(sql)]
                .map(|it| outcome(it.param("p", value.clone())));
            assert_eq!(planned, plain, "{sql} with {value:?}");
        }
    }
}

/// Gives its argument, and counts how often a plan asks for its type.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Watched(Signature);

static TYPE_CHECKS: AtomicUsize = AtomicUsize::new(0);

impl ScalarUDFImpl for Watched {
    fn name(&self) -> &str {
        "watched"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        TYPE_CHECKS.fetch_add(1, SeqCst);
        Ok(arguments[0].clone())
    }

    fn invoke_with_args(&self, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        Ok(call.args.remove(0))
    }
}

#[test]
fn a_prepared_query_is_planned_once() {
    let engine = engine();
    batches(&engine, TABLE);
    engine.register_udf(Watched(Signature::any(1, Volatility::Immutable)).into()).unwrap();
    let prepared = engine.prepare("SELECT watched(s) FROM t WHERE n = ?").unwrap();
    let checks = [(4, "w2"), (8, "w1"), (5, "w2")].map(|(n, expected)| {
        assert_eq!(outcome(prepared.query().params(&(n,))), Ok(json!([[expected]])));
        TYPE_CHECKS.swap(0, SeqCst)
    });
    // Binding the expression asks once.
    assert!(checks[0] > 2 && checks[1..] == [1, 1], "{checks:?}");
}

#[test]
fn a_prepared_query_sees_every_change() {
    let (engine, folder) = (engine(), Folder::new());
    let prepared = engine.prepare("SELECT value FROM t WHERE value > $p").unwrap();
    let now = || outcome(prepared.query().param("p", 1));
    assert_eq!(now(), Err(ErrorKind::Plan));
    engine.register_rows("t", &[1, 2]).unwrap();
    assert_eq!(now(), Ok(json!([[2]])));
    engine.append_rows("t", [3]).unwrap();
    batches(&engine, "DELETE FROM t WHERE value = 2");
    assert_eq!(now(), Ok(json!([[3]])));
    batches(&engine, "CREATE OR REPLACE TABLE t AS SELECT 4.5 AS value");
    assert_eq!(now(), Ok(json!([[4.5]])));
    let path = folder.write("t.csv", "value\n5\n");
    batches(&engine, &format!("DROP TABLE t; CREATE VIEW t AS FROM '{path}'"));
    assert_eq!(now(), Ok(json!([[5]])));
    folder.write("t.csv", "value\n66\n");
    assert_eq!(now(), Ok(json!([[66]])));

    let clock = engine.prepare("SELECT now()").unwrap();
    assert_ne!(outcome(clock.query()), outcome(clock.query()));
    let kinds =
        ["SELEC 1", "SELECT 1; SELECT 2", ""].map(|sql| engine.prepare(sql).unwrap_err().kind());
    assert_eq!(kinds, [ErrorKind::Syntax, ErrorKind::Usage, ErrorKind::Usage]);
}

#[test]
fn threads_share_a_prepared_insert() {
    let engine = engine();
    batches(&engine, "CREATE TABLE t (id BIGINT PRIMARY KEY)");
    let insert = Arc::new(engine.prepare("INSERT INTO t VALUES (?)").unwrap());
    let fill =
        || (0..20).filter_map(|id| insert.query().params(&(id,)).execute().ok()).sum::<u64>();
    let inserted = std::thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(fill)).map(|it| it.join().unwrap())
    });
    assert_eq!(inserted.iter().sum::<u64>(), 20);
    assert_eq!(rows(&engine, "SELECT count(*), count(DISTINCT id) FROM t"), json!([[20, 20]]));
}

#[test]
fn changed_rows_are_counted_and_keys_follow_them() {
    let engine = engine();
    for (sql, expected) in [
        ("CREATE TABLE t (id INT PRIMARY KEY, n INT)", Some(0)),
        ("INSERT INTO t VALUES (1, 0), (2, 0), (3, NULL)", Some(3)),
        ("INSERT INTO t VALUES (4, 0), (1, 0)", None),
        ("INSERT INTO t VALUES (4, 0)", Some(1)),
        ("UPDATE t SET n = n WHERE n = 0", Some(3)),
        ("UPDATE t SET id = 1", None),
        ("UPDATE t SET id = id + 10", Some(4)),
        ("INSERT INTO t VALUES (1, 0); DELETE FROM t WHERE id = 11", Some(2)),
        ("INSERT INTO t VALUES (12, 0)", None),
        ("INSERT INTO t VALUES (11, 0)", Some(1)),
        ("FROM t", Some(0)),
        ("DELETE FROM t", Some(5)),
    ] {
        assert_eq!(engine.query(sql).execute().ok(), expected, "{sql}");
    }
}
