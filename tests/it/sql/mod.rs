//! What tallyql adds to DataFusion's SQL.

mod arithmetic;
mod clauses;
mod errors;
mod kernels;
mod names;
mod parameters;
mod statements;
mod syntax;
mod types;
mod warnings;
mod workarounds;

use tallyql::Engine;

use crate::support::{error, rows};

/// Checks each query's rows against the JSON beside it.
#[track_caller]
fn expect_rows(engine: &Engine, cases: &[(&str, &str)]) {
    for (sql, expected) in cases {
        let expected: serde_json::Value = serde_json::from_str(expected).unwrap();
        assert_eq!(rows(engine, sql), expected, "{sql}");
    }
}

/// Checks that each query fails with a message that holds the text beside it.
#[track_caller]
fn expect_errors(engine: &Engine, cases: &[(&str, &str)]) {
    for (sql, expected) in cases {
        let message = error(engine, sql).to_string();
        assert!(message.contains(expected), "{sql}\nfailed with: {message}\nnot: {expected}");
    }
}
