//! The 22 TPC-H queries give plain DataFusion's answers.

use std::fmt::{Display, Write};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::csv::ReaderBuilder;
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::datasource::MemTable;
use datafusion::prelude::SessionContext;
use serde_json::Value;
use tpchgen::csv::*;
use tpchgen::generators::*;
use tpchgen::q_and_a::queries::query;

use super::{DataFusion, unordered};
use crate::support::{engine, rows};

const SCALE: f64 = 0.01;

fn column(name: &str) -> Field {
    let ends_in = |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
    let data_type = if ends_in(&["key", "size", "qty", "number", "shippriority"]) {
        DataType::Int64
    } else if ends_in(&["price", "acctbal", "cost", "quantity", "discount", "tax"]) {
        DataType::Decimal128(15, 2)
    } else if ends_in(&["date"]) {
        DataType::Date32
    } else {
        DataType::Utf8View
    };
    Field::new(name, data_type, false)
}

fn batches(header: &str, rows: impl Iterator<Item = impl Display>) -> Vec<RecordBatch> {
    let mut text = String::new();
    rows.for_each(|row| writeln!(text, "{row}").unwrap());
    let schema = Arc::new(Schema::new(header.split(',').map(column).collect::<Vec<_>>()));
    ReaderBuilder::new(schema).build(text.as_bytes()).unwrap().map(Result::unwrap).collect()
}

/// The statements of a query, with the parameters that the specification validates with.
fn statements(number: i32, parameters: &[String]) -> Vec<String> {
    let mut sql = query(number).unwrap().replace("day (3)", "day").replace(":s", "0");
    for (at, parameter) in parameters.iter().enumerate().rev() {
        sql = sql.replace(&format!(":{}", at + 1), parameter);
    }
    sql.split(';').filter(|part| !part.trim().is_empty()).map(str::to_owned).collect()
}

/// The rows with their fractions cut off after six places, as DataFusion cuts an average off.
fn cut_off(value: Value) -> Value {
    match value {
        Value::Array(items) => Value::Array(items.into_iter().map(cut_off).collect()),
        Value::Number(number) if number.is_f64() => {
            let text = format!("{:.9}", number.as_f64().unwrap());
            Value::String(text[..text.len() - 3].to_owned())
        }
        other => other,
    }
}

#[test]
fn all_queries_give_the_answers_of_plain_datafusion() {
    macro_rules! table {
        ($name:literal, $generator:ident, $csv:ident) => {
            ($name, batches($csv::header(), $generator::new(SCALE, 1, 1).iter().map($csv::new)))
        };
    }
    let (ours, plain) = (engine(), DataFusion::new(SessionContext::new()));
    for (name, batches) in [
        table!("nation", NationGenerator, NationCsv),
        table!("region", RegionGenerator, RegionCsv),
        table!("part", PartGenerator, PartCsv),
        table!("supplier", SupplierGenerator, SupplierCsv),
        table!("partsupp", PartSuppGenerator, PartSuppCsv),
        table!("customer", CustomerGenerator, CustomerCsv),
        table!("orders", OrderGenerator, OrderCsv),
        table!("lineitem", LineItemGenerator, LineItemCsv),
    ] {
        let schema = batches[0].schema();
        ours.register_batches(name, Arc::clone(&schema), batches.clone()).unwrap();
        let table = MemTable::try_new(schema, vec![batches]).unwrap();
        plain.context.register_table(name, Arc::new(table)).unwrap();
    }
    let parameters = include_str!("tpch_parameters.json");
    let parameters: Vec<Vec<String>> = serde_json::from_str(parameters).unwrap();
    let mut answered = 0;
    for (number, parameters) in (1..).zip(parameters) {
        for sql in statements(number, &parameters) {
            let expected = unordered(&cut_off(plain.rows(&sql)));
            assert_eq!(unordered(&cut_off(rows(&ours, &sql))), expected, "query {number}");
            answered += usize::from(!expected.is_empty());
        }
    }
    assert_eq!(answered, 22);
}
