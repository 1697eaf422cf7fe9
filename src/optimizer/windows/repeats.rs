//! Computes once a call that a window has twice.
//!
//! Two calls become the same when constants are folded, or when a rule replaces both `median(x)` and
//! `percentile_cont(x, 0.5)`. DataFusion would move the call into a projection, and fail to plan that.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{LogicalPlan, Window};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use crate::optimizer::plans::{columns_of, named_as, project};

#[derive(Debug)]
pub(in crate::optimizer) struct RepeatedWindowCalls;

impl OptimizerRule for RepeatedWindowCalls {
    fn name(&self) -> &str {
        "repeated_window_calls"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let LogicalPlan::Window(window) = &plan else { return Ok(Transformed::no(plan)) };
        let calls: Vec<_> =
            window.window_expr.iter().map(|call| call.clone().unalias_nested().data).collect();
        let first_like = |at: usize| calls.iter().position(|call| *call == calls[at]).unwrap_or(at);
        let kept = (0..calls.len()).filter(|&at| first_like(at) == at);
        let kept: Vec<_> = kept.map(|at| window.window_expr[at].clone()).collect();
        if kept.len() == calls.len() {
            return Ok(Transformed::no(plan));
        }
        let columns = columns_of(&plan);
        let (inputs, answers) = columns.split_at(columns.len() - calls.len());
        let outputs = inputs.iter().chain((0..calls.len()).map(|at| &answers[first_like(at)]));
        let once = LogicalPlan::Window(Window::try_new(kept, Arc::clone(&window.input))?);
        project(once, named_as(outputs.cloned(), &window.schema)).map(Transformed::yes)
    }
}
