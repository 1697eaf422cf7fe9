//! Pushes a `LIMIT` below windows only where DataFusion's rule for that is right.
//!
//! The rule keeps as many more rows as a frame looks ahead. Where one window reads the results of
//! another it takes the greater of their distances, though they add up.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::WindowFrameBound;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::limit_pushdown_past_window::LimitPushPastWindows;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::windows::BoundedWindowAggExec;

#[derive(Debug, Default)]
pub(in crate::optimizer) struct LimitPastWindows(LimitPushPastWindows);

impl PhysicalOptimizerRule for LimitPastWindows {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn schema_check(&self) -> bool {
        self.0.schema_check()
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        options: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (mut windows, mut looks_ahead) = (0, false);
        plan.apply(|node| {
            if let Some(window) = node.downcast_ref::<BoundedWindowAggExec>() {
                let mut frames = window.window_expr().iter().map(|call| call.get_window_frame());
                looks_ahead |=
                    frames.any(|it| matches!(it.end_bound, WindowFrameBound::Following(_)));
                windows += 1;
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        if windows > 1 && looks_ahead { Ok(plan) } else { self.0.optimize(plan, options) }
    }
}
