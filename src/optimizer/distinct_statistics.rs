//! DataFusion's rule that answers aggregates from statistics, but for `count(DISTINCT …)`. Its
//! statistics count a column that is all NULL as having one distinct value.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNode;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::aggregate_statistics::AggregateStatistics;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;

#[derive(Debug, Default)]
pub(super) struct NoDistinctStatistics(AggregateStatistics);

impl PhysicalOptimizerRule for NoDistinctStatistics {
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
        let has_distinct =
            |node: &AggregateExec| node.aggr_expr().iter().any(|call| call.is_distinct());
        match plan.exists(|node| Ok(node.downcast_ref().is_some_and(has_distinct)))? {
            true => Ok(plan),
            false => self.0.optimize(plan, options),
        }
    }
}
