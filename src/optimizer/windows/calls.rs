//! Gives aggregates over window frames the accumulators of `tallyql-udfs`, and `lag` and its kin
//! any [`offsets`](super::offsets).
//!
//! DataFusion subtracts the rows that leave a frame, which floats do not survive, and refuses the
//! aggregates that cannot subtract.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::expr::{NullTreatment, WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::{
    AggregateUDF, Expr, LogicalPlan, ReversedUDAF, WindowFunctionDefinition, lit,
};
use datafusion::optimizer::AnalyzerRule;
use tallyql_udfs::internal::{Adapter, built_in_name, follows_order};

use super::offsets::with_varying_offset;
use crate::optimizer::expressions::rewrite_parts;

/// It runs after every rule that replaces an aggregate, or knows one by its type.
#[derive(Debug)]
pub(in crate::optimizer) struct WindowCalls;

impl AnalyzerRule for WindowCalls {
    fn name(&self) -> &str {
        "window_calls"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        rewrite_parts(plan, |part| matches!(part, Expr::WindowFunction(_)), in_call)
    }
}

fn in_call(mut expr: Expr, _: &DFSchema) -> Result<Expr> {
    let Expr::WindowFunction(call) = &mut expr else { return Ok(expr) };
    let WindowFunction { fun, params } = &mut **call;
    match fun {
        WindowFunctionDefinition::AggregateUDF(function) if needs_adapter(function, params) => {
            *function = Adapter::Frames.wrap(Arc::clone(function));
        }
        WindowFunctionDefinition::WindowUDF(function)
            if function.name() == "ntile"
                && !matches!(&params.args[..], [Expr::Literal(count, _)] if !count.is_null()) =>
        {
            *function = with_varying_offset(function).unwrap_or_else(|| Arc::clone(function));
        }
        WindowFunctionDefinition::WindowUDF(function) if needs_varying_offset(params) => {
            if let Some(varying) = with_varying_offset(function) {
                *function = varying;
                params.args.extend((params.args.len() == 1).then(|| lit(1_i64)));
            }
        }
        _ => {}
    }
    Ok(expr)
}

fn needs_varying_offset(params: &WindowFunctionParams) -> bool {
    // DataFusion's physical call does not show this clause, so our operator could not obey it.
    if params.null_treatment == Some(NullTreatment::IgnoreNulls) {
        return true;
    }
    let [_, offset, default @ ..] = &params.args[..] else { return false };
    let is_plain = matches!(offset, Expr::Literal(ScalarValue::Int64(Some(_)), _));
    let varies = |part: &Expr| {
        Ok(matches!(part, Expr::Column(_) | Expr::ScalarSubquery(_)) || part.is_volatile_node())
    };
    !is_plain || default.iter().any(|default| default.exists(varies).unwrap_or(true))
}

fn needs_adapter(function: &AggregateUDF, params: &WindowFunctionParams) -> bool {
    let frame = &params.window_frame;
    let is_whole_partition = frame.start_bound.is_unbounded() && frame.end_bound.is_unbounded();
    // To save a sort, DataFusion would run `array_agg` backwards and so reverse its list.
    let may_be_reversed = matches!(function.reverse_udf(), ReversedUDAF::Reversed(_));
    // These forget a row exactly, and in constant time. So do `min` and `max`, but without the
    // adapter DataFusion takes their running values for sorted, though the first may be NULL.
    let slides = built_in_name(function) == Some("count") || function.name() == "exact_sum";
    let lacks_distinct = params.distinct && !follows_order(function);
    Adapter::of(function).is_none()
        && !slides
        && (!is_whole_partition || lacks_distinct || may_be_reversed)
}
