//! A program's own functions.

use std::error::Error;
use std::num::ParseIntError;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use arrow::datatypes::DataType;
use chrono::NaiveDate;
use rust_decimal::Decimal;
use serde_json::json;
use tallyql::ErrorKind;
use tallyql::datafusion::functions_aggregate::bit_and_or_xor::bit_or_udaf;
use tallyql::datafusion::functions_aggregate::min_max::MaxAccumulator;
use tallyql::datafusion::logical_expr::{Volatility, create_udaf};

use crate::support::{engine, engines, error, rows};

#[test]
fn a_closure_takes_and_gives_rust_values() {
    let (engine, calls) = (engine(), AtomicU64::new(0));
    engine.register_function("Next_Day", |day: NaiveDate| Ok(day.succ_opt())).unwrap();
    engine
        .register_function("tax", |(net, rate): (Decimal, Option<Decimal>)| {
            Ok(net * rate.unwrap_or(Decimal::ONE))
        })
        .unwrap();
    engine
        .register_function("sum_of", |all: Vec<f64>| Ok([all.iter().sum::<f64>()].to_vec()))
        .unwrap();
    engine.register_function("ticket", move |()| Ok(calls.fetch_add(1, SeqCst))).unwrap();
    for (sql, expected) in [
        ("SELECT NEXT_DAY(DATE '2024-02-28') + 1, next_day(NULL)", json!([["2024-03-01", null]])),
        (
            "SELECT tax(2.5::DECIMAL(4, 2), 3), tax(1, NULL), tax(NULL, 1)",
            json!([[7.5, 1.0, null]]),
        ),
        ("SELECT sum_of([1, 2])", json!([[[3.0]]])),
        ("SELECT count(DISTINCT ticket()) FROM range(5)", json!([[5]])),
    ] {
        assert_eq!(rows(&engine, sql), expected, "{sql}");
    }
    assert!(engine.functions().iter().any(|function| function.name == "tax"));
    assert_eq!(error(&engine, "SELECT tax(1)").kind(), ErrorKind::Plan);
    let misfit = error(&engine, "SELECT sum_of('x')").to_string();
    assert!(misfit.starts_with("sum_of: invalid type: string"), "{misfit}");
}

#[test]
fn a_closure_that_fails_or_panics_fails_its_query_alone() {
    let engine = engine();
    engine.register_function("parsed", |text: String| Ok(text.parse::<i64>()?)).unwrap();
    engine.register_function("picked", |at: usize| Ok([1, 2][at])).unwrap();
    let failure = error(&engine, "SELECT parsed('x')");
    assert_eq!(failure.to_string(), "parsed: invalid digit found in string");
    assert!(failure.source().unwrap().is::<ParseIntError>());
    assert_eq!(error(&engine, "SELECT picked(2)").kind(), ErrorKind::Internal);
    assert_eq!(rows(&engine, "SELECT parsed('7'), picked(1)"), json!([[7, 2]]));
}

#[test]
fn an_aggregate_sees_input_order_and_takes_every_clause() {
    for engine in engines() {
        engine
            .register_aggregate("joined", |all: Vec<u8>| {
                Ok(String::from_iter(all.iter().map(u8::to_string)))
            })
            .unwrap();
        engine
            .register_aggregate("dot", |all: Vec<(i64, Option<i64>)>| {
                Ok(all.iter().map(|(a, b)| a * b.unwrap_or(1)).sum::<i64>())
            })
            .unwrap();
        engine.register_iter("t", [Some(3), Some(1), None, Some(4), Some(1), Some(2)]).unwrap();
        for (sql, expected) in [
            ("SELECT joined(value), dot(value, nullif(value, 4)) FROM t", json!([["31412", 19]])),
            (
                "SELECT joined(DISTINCT value), joined(value ORDER BY value DESC) FROM t",
                json!([["3142", "43211"]]),
            ),
            ("SELECT joined(value) FILTER (WHERE value > 9) FROM t", json!([[""]])),
            (
                "SELECT joined(value) j FROM t GROUP BY value % 2 HAVING j <> ''",
                json!([["311"], ["42"]]),
            ),
            (
                "SELECT joined(value) FROM t WHERE value > 2 GROUP BY ROLLUP (value) ORDER BY 1",
                json!([["3"], ["34"], ["4"]]),
            ),
            (
                "SELECT joined(value) OVER (ROWS 1 PRECEDING) FROM t LIMIT 4",
                json!([["3"], ["31"], ["1"], ["4"]]),
            ),
            (
                "SELECT (SELECT joined(value) FROM t WHERE value = x) FROM range(2) r(x)",
                json!([[""], ["11"]]),
            ),
        ] {
            assert_eq!(rows(&engine, sql), expected, "{sql}");
        }
        assert_eq!(
            crate::support::columns(&engine, "SELECT joined(value) FROM t"),
            ["joined(t.value)"]
        );
    }
}

#[test]
fn a_datafusion_aggregate_is_added_and_a_function_replaced_but_no_built_in_one() {
    let engine = engine();
    let prepared = engine.prepare("SELECT own(x) FROM range(1, 3) t(x)").unwrap();
    engine.register_function("own", |x: i64| Ok(-x)).unwrap();
    assert_eq!(prepared.query().run().unwrap().rows::<i64>().unwrap(), [-1, -2]);
    let types = vec![DataType::Int64];
    let greatest = create_udaf(
        "own",
        types.clone(),
        Arc::new(DataType::Int64),
        Volatility::Immutable,
        Arc::new(|_| Ok(Box::new(MaxAccumulator::try_new(&DataType::Int64)?))),
        Arc::new(types),
    );
    engine.register_udaf(greatest).unwrap();
    assert_eq!(prepared.query().run().unwrap().rows::<i64>().unwrap(), [2]);
    for refusal in [
        engine.register_udaf(Arc::unwrap_or_clone(bit_or_udaf())),
        engine.register_function("sum", |x: i64| Ok(x)),
        engine.register_function("untyped", |x: i64| Ok(json!(x))),
        engine.register_aggregate("of_nothing", |all: Vec<()>| Ok(all.len())),
    ] {
        assert_eq!(refusal.unwrap_err().kind(), ErrorKind::Usage);
    }
}

#[test]
fn a_programs_function_takes_the_place_of_one_from_duckdb() {
    let engine = engine();
    engine.register_function("month", |text: String| Ok(text.len() as i64)).unwrap();
    let sql = "SELECT month('abc'), date_part('month', DATE '2024-05-01')";
    assert_eq!(rows(&engine, sql), json!([[3, 5]]));
    assert!(engine.register_function("date_part", |x: i64| Ok(x)).is_err());
}
