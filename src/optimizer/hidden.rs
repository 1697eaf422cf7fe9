//! The functions that rules put into plans and SQL cannot name. A cluster's nodes know a function
//! by its name alone, so each rule lists its own here.

use std::sync::Arc;

use datafusion::logical_expr::{AggregateUDF, ScalarUDF, WindowUDF};

use super::{
    aggregate_clauses, arithmetic, floats, nested, order, patterns, simplifier_guard, subquery,
    time, windows,
};
use crate::exec::window::Framed;

pub(crate) fn hidden_function(name: &str) -> Option<ScalarUDF> {
    let lookups = [
        arithmetic::hidden_function,
        floats::hidden_function,
        nested::hidden_function,
        patterns::hidden_function,
        simplifier_guard::hidden_function,
        subquery::hidden_function,
        time::hidden_function,
        order::hidden_function,
        super::sample::hidden_function,
        super::text_slice::hidden_function,
        tallyql_udfs::internal::hidden_function,
    ];
    lookups.into_iter().find_map(|lookup| lookup(name))
}

pub(crate) fn hidden_aggregate(name: &str) -> Option<Arc<AggregateUDF>> {
    let lookups = [
        aggregate_clauses::hidden_aggregate,
        floats::hidden_aggregate,
        arithmetic::hidden_aggregate,
        tallyql_udfs::internal::general_aggregate,
    ];
    lookups.into_iter().find_map(|lookup| lookup(name))
}

/// `registered` finds an aggregate that SQL can name, which such a function may be built around.
pub(crate) fn hidden_window(
    name: &str,
    registered: impl Fn(&str) -> Option<Arc<AggregateUDF>>,
) -> Option<Arc<WindowUDF>> {
    let aggregate = |name: &str| hidden_aggregate(name).or_else(|| registered(name));
    windows::hidden_window(name).or_else(|| Framed::named(name, aggregate))
}
