//! Joins and shared CTEs: the plans that they get, and that those give the plain plan's rows.

mod generated;
mod plans;
mod shared_ctes;

use tallyql::Engine;

use crate::support::rows;

/// The physical plan of `sql`.
fn plan(engine: &Engine, sql: &str) -> String {
    let explained = rows(engine, &format!("EXPLAIN {sql}"));
    explained.as_array().unwrap().last().unwrap()[1].as_str().unwrap().to_owned()
}
