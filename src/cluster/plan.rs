//! Shorthands for physical plans.

use std::sync::Arc;

use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

pub(super) type Plan = Arc<dyn ExecutionPlan>;

/// How many partitions a plan's output has.
pub(super) fn partitions(plan: &Plan) -> usize {
    plan.output_partitioning().partition_count()
}
