//! Plans our aggregation operator in place of DataFusion's.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;

use crate::exec::aggregate::replacement;

#[derive(Debug)]
pub(crate) struct BucketedAggregate;

impl PhysicalOptimizerRule for BucketedAggregate {
    fn name(&self) -> &str {
        "bucketed_aggregate"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        options: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|plan| {
            Ok(match replacement(&plan, options.execution.target_partitions)? {
                Some(ours) => Transformed::yes(ours),
                None => Transformed::no(plan),
            })
        })
        .data()
    }
}
