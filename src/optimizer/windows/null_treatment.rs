//! `IGNORE NULLS` over a frame, as a `FILTER`.
//!
//! Our aggregates know nothing of the clause. DataFusion's `first_value` and its kin search the whole
//! frame for each row, so that filling the gaps of a column takes quadratic time.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::{DFSchema, Result};
use datafusion::functions_aggregate::first_last::{first_value_udaf, last_value_udaf};
use datafusion::functions_aggregate::nth_value::nth_value_udaf;
use datafusion::functions_window::nth_value::{first_value_udwf, last_value_udwf, nth_value_udwf};
use datafusion::logical_expr::expr::{NullTreatment, WindowFunction};
use datafusion::logical_expr::{
    AggregateUDF, Expr, LogicalPlan, WindowFunctionDefinition, WindowUDF,
};
use datafusion::optimizer::AnalyzerRule;
use tallyql_udfs::internal::{built_in_name, follows_order};

use crate::optimizer::aggregate_call::skip_nulls;
use crate::optimizer::expressions::rewrite_parts;

/// It runs before input order is threaded through, which adds to the argument that it copies.
#[derive(Debug)]
pub(in crate::optimizer) struct IgnoreNullsAsFilter;

impl AnalyzerRule for IgnoreNullsAsFilter {
    fn name(&self) -> &str {
        "ignore_nulls_as_filter"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        rewrite_parts(plan, |part| matches!(part, Expr::WindowFunction(_)), in_call)
    }
}

fn in_call(mut expr: Expr, _: &DFSchema) -> Result<Expr> {
    let Expr::WindowFunction(call) = &mut expr else { return Ok(expr) };
    let WindowFunction { fun, params } = &mut **call;
    let ignores_nulls = params.null_treatment == Some(NullTreatment::IgnoreNulls);
    let aggregate = match fun {
        WindowFunctionDefinition::AggregateUDF(it) if built_in_name(it) == Some("any_value") => {
            Some(first_value_udaf())
        }
        _ if !ignores_nulls => None,
        WindowFunctionDefinition::AggregateUDF(it) => follows_order(it).then(|| Arc::clone(it)),
        // The aggregate `nth_value` takes only a constant.
        WindowFunctionDefinition::WindowUDF(_)
            if params.args.get(1).is_some_and(Expr::any_column_refs) =>
        {
            None
        }
        WindowFunctionDefinition::WindowUDF(it) => as_aggregate(it),
    };
    if let Some(aggregate) = aggregate {
        (*fun, params.null_treatment) = (aggregate.into(), None);
        skip_nulls(&params.args, &mut params.filter);
    }
    Ok(expr)
}

/// The aggregate of the same name, for a window function that picks one value of its frame.
pub(super) fn as_aggregate(function: &Arc<WindowUDF>) -> Option<Arc<AggregateUDF>> {
    let twins = [
        (first_value_udwf(), first_value_udaf()),
        (last_value_udwf(), last_value_udaf()),
        (nth_value_udwf(), nth_value_udaf()),
    ];
    twins.into_iter().find(|(twin, _)| twin == function).map(|(_, aggregate)| aggregate)
}
