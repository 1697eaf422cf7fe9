//! Makes DataFusion's aggregates obey `DISTINCT` and `ORDER BY` inside the call, and replaces the
//! percentiles and regressions, which lose digits, and `min` and `max` of lists and structs.
//!
//! Some aggregates ignore `DISTINCT` or refuse it. Those whose answer depends on no order may still take
//! the `ORDER BY` keys for arguments, and sort their input for nothing. The ones that do depend on
//! order are served by [`super::order`].

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{AggregateUDF, Expr, ExprSchemable, LogicalPlan, lit};
use datafusion::optimizer::AnalyzerRule;
use tallyql_udfs::internal::{
    Adapter, built_in_name, exact_percentile, max_by, min_by, stable_regression,
};

use super::aggregate_call::AggregateCall;
use super::expressions::rewrite_parts;

/// The aggregate that a decoded plan means by this name.
pub(crate) fn hidden_aggregate(name: &str) -> Option<Arc<AggregateUDF>> {
    [Some(exact_percentile()), stable_regression(name)]
        .into_iter()
        .flatten()
        .find(|it| it.name() == name)
}

#[derive(Debug)]
pub(super) struct AggregateClauses;

impl AnalyzerRule for AggregateClauses {
    fn name(&self) -> &str {
        "aggregate_clauses"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let is_call =
            |part: &Expr| matches!(part, Expr::AggregateFunction(_) | Expr::WindowFunction(_));
        rewrite_parts(plan, is_call, in_call)
    }
}

fn in_call(mut expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let mut is_descending = false;
    if let Expr::AggregateFunction(call) = &mut expr
        && built_in_name(&call.func).is_some_and(|name| !needs_order_by(name))
        && !call.params.order_by.is_empty()
    {
        is_descending = !std::mem::take(&mut call.params.order_by)[0].asc;
    }
    // DataFusion fails to turn `f(DISTINCT x, x)` into a grouping. With a `FILTER` it does not try.
    if let Expr::AggregateFunction(AggregateFunction { params, .. }) = &mut expr
        && params.distinct
        && params.args.len() > 1
    {
        params.filter.get_or_insert_with(|| Box::new(lit(true)));
    }
    let Some(AggregateCall { function, args, distinct, is_window }) = AggregateCall::of(&mut expr)
    else {
        return Ok(expr);
    };
    let built_in = Arc::clone(function);
    let Some(name) = built_in_name(&built_in) else { return Ok(expr) };
    if matches!(name, "median" | "percentile_cont") && args[0].get_type(schema)?.is_floating() {
        *function = exact_percentile();
        args.resize(2, lit(0.5));
        if is_descending && name != "median" {
            args[1] = lit(1.0) - args[1].clone();
        }
    } else if matches!(name, "min" | "max") && args[0].get_type(schema)?.is_nested() {
        // DataFusion's skip a NULL field, and cannot compare a NULL in a list of lists.
        *function = if name == "min" { min_by() } else { max_by() };
        args.push(args[0].clone());
    } else if let Some(stable) = stable_regression(name) {
        *function = stable;
    }
    *distinct &= !ignores_duplicates(name);
    if *distinct && !is_window && !obeys_distinct(function.name()) {
        *function = Adapter::Distinct.wrap(Arc::clone(function));
    }
    Ok(expr)
}

fn needs_order_by(name: &str) -> bool {
    follows_input(name) || name.starts_with("approx_percentile_cont")
}

fn follows_input(name: &str) -> bool {
    ["array_agg", "string_agg", "first_value", "last_value", "nth_value", "any_value"]
        .contains(&name)
}

fn ignores_duplicates(name: &str) -> bool {
    ["min", "max", "bool_and", "bool_or", "bit_and", "bit_or", "approx_distinct"].contains(&name)
}

fn obeys_distinct(name: &str) -> bool {
    follows_input(name) || ["count", "sum", "avg", "median"].contains(&name)
}
