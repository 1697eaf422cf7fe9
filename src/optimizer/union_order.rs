//! DataFusion's last check of a plan, after sorting whatever input is not known to be in order.
//!
//! It moves a sort into the branches of a union, and there drops a key that equals an earlier one, as
//! in `SELECT a, a … UNION ALL … ORDER BY 1, 2`. The union no longer knows that they are equal, so
//! the check would refuse the plan.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::sanity_checker::SanityCheckPlan;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

#[derive(Debug, Default)]
pub(super) struct UnionOrder(SanityCheckPlan);

impl PhysicalOptimizerRule for UnionOrder {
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
        self.0
            .optimize(Arc::clone(&plan), options)
            .or_else(|_| self.0.optimize(plan.transform_up(with_sorted_inputs)?.data, options))
    }
}

fn with_sorted_inputs(node: Arc<dyn ExecutionPlan>) -> Result<Transformed<Arc<dyn ExecutionPlan>>> {
    let mut orders = node.required_input_ordering().into_iter();
    node.map_children(|input| {
        Ok(match orders.next().flatten().map(|order| order.into_single()) {
            Some(order)
                if !input
                    .equivalence_properties()
                    .ordering_satisfy_requirement(order.clone())? =>
            {
                Transformed::yes(Arc::new(
                    SortExec::new(order.into(), input).with_preserve_partitioning(true),
                ) as _)
            }
            _ => Transformed::no(input),
        })
    })
}
