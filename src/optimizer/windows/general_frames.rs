//! Plans the calls whose frames DataFusion cannot express.
//!
//! The SQL planner leaves such a call as it is, so that every rule for its function applies. It adds
//! the frame's operands to the window's `ORDER BY`, followed by the [`FrameSpec`] as a constant. This
//! rule makes them the arguments of a function that works the frames out for itself.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::logical_expr::expr::{NullTreatment, WindowFunction};
use datafusion::logical_expr::{Expr, LogicalPlan, WindowFunctionDefinition};
use datafusion::optimizer::AnalyzerRule;

use super::null_treatment::as_aggregate;
use crate::exec::window::{FrameSpec, Framed, FramedCall, Inner, Ranking};
use crate::optimizer::expressions::rewrite_parts;

/// It runs once input order has joined the keys, and the functions are final.
#[derive(Debug)]
pub(in crate::optimizer) struct GeneralFrames;

impl AnalyzerRule for GeneralFrames {
    fn name(&self) -> &str {
        "general_frames"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        rewrite_parts(
            plan,
            |it| matches!(it, Expr::WindowFunction(call) if general_frame(call).is_some()),
            in_call,
        )
    }
}

/// The frame that a call really has, if it is not the one that DataFusion sees.
pub(in crate::optimizer) fn general_frame(call: &WindowFunction) -> Option<FrameSpec> {
    call.params.order_by.iter().enumerate().find_map(|(at, key)| {
        let frame = FrameSpec::from_text(key.expr.as_literal()?.try_as_str()??)?;
        (frame.operands() == at).then_some(frame)
    })
}

fn in_call(mut expr: Expr, _: &DFSchema) -> Result<Expr> {
    let Expr::WindowFunction(call) = &mut expr else { return Ok(expr) };
    let Some(frame) = general_frame(call) else { return Ok(expr) };
    let WindowFunction { fun, params } = &mut **call;
    let name = fun.name();
    let inner = match &*fun {
        _ if params.null_treatment == Some(NullTreatment::IgnoreNulls) => {
            return plan_err!("{name} takes no IGNORE NULLS over such a frame");
        }
        WindowFunctionDefinition::AggregateUDF(function) => {
            Some(Inner::Aggregate(Arc::clone(function)))
        }
        WindowFunctionDefinition::WindowUDF(function) => as_aggregate(function)
            .map(Inner::Aggregate)
            .or(Ranking::of(function).filter(|_| frame.inner_keys > 0).map(Inner::Ranking)),
    };
    let Some(inner) = inner else {
        return plan_err!(
            "{name} takes no EXCLUDE, no offset that varies, and no ORDER BY of its own"
        );
    };

    let keys = usize::from(frame.keys);
    let operands = params.order_by[..frame.operands()].to_vec();
    params.order_by.drain(keys..=frame.operands());
    let sorted_by = &operands[..keys + usize::from(frame.inner_keys)];
    let framed = FramedCall {
        frame,
        directions: sorted_by.iter().map(|key| (!key.asc, key.nulls_first)).collect(),
        args: params.args.len(),
        has_filter: params.filter.is_some(),
        is_distinct: std::mem::take(&mut params.distinct),
    };
    params.args.extend(params.filter.take().map(|filter| *filter));
    params.args.extend(operands.into_iter().map(|key| key.expr));
    *fun = Framed::function(framed, inner).into();
    Ok(expr)
}
