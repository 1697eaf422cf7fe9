//! A `RANGE` frame that ends before the current row still holds all the NULL keys, for a row whose
//! own key is NULL. DataFusion's streaming operator would end it with the batch, so the one that
//! waits for whole partitions takes its place.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{WindowFrameBound, WindowFrameUnits};
use datafusion::physical_expr::window::WindowExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{ExecutionPlan, InputOrderMode};

#[derive(Debug)]
pub(in crate::optimizer) struct NullPeers;

impl PhysicalOptimizerRule for NullPeers {
    fn name(&self) -> &str {
        "null_peers"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let rewritten = plan.transform_up(|plan| {
            let Some(window) = plan.downcast_ref().filter(|it| is_at_risk(it)) else {
                return Ok(Transformed::no(plan));
            };
            let (calls, input) = (window.window_expr().to_vec(), Arc::clone(window.input()));
            let whole = WindowAggExec::try_new(calls, input, !window.partition_keys().is_empty())?;
            Ok(Transformed::yes(Arc::new(whole) as _))
        });
        Ok(rewritten?.data)
    }
}

fn is_at_risk(window: &BoundedWindowAggExec) -> bool {
    let schema = window.input().schema();
    let ends_early = |call: &Arc<dyn WindowExpr>| {
        let frame = call.get_window_frame();
        frame.units == WindowFrameUnits::Range
            && matches!(frame.end_bound, WindowFrameBound::Preceding(_))
            && call.order_by().first().is_some_and(|key| key.expr.nullable(&schema).unwrap_or(true))
    };
    window.input_order_mode == InputOrderMode::Sorted && window.window_expr().iter().any(ends_early)
}
