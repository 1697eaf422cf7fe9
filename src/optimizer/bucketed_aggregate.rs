//! Plans our aggregation operator in place of DataFusion's.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;

use crate::exec::aggregate::{Scope, replacement};

/// For every aggregate that gains.
#[derive(Debug)]
pub(crate) struct BucketedAggregate;

/// Only for those that call our functions, so that a program's other plans stay DataFusion's own.
#[derive(Debug)]
pub(super) struct BucketedOwnAggregate;

type Plan = Arc<dyn ExecutionPlan>;

fn replace_each(plan: Plan, options: &ConfigOptions, scope: Scope) -> Result<Plan> {
    plan.transform_up(|plan| {
        Ok(match replacement(&plan, options.execution.target_partitions, scope)? {
            Some(ours) => Transformed::yes(ours),
            None => Transformed::no(plan),
        })
    })
    .data()
}

impl PhysicalOptimizerRule for BucketedAggregate {
    fn name(&self) -> &str {
        "bucketed_aggregate"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, options: &ConfigOptions) -> Result<Plan> {
        replace_each(plan, options, Scope::All)
    }
}

impl PhysicalOptimizerRule for BucketedOwnAggregate {
    fn name(&self) -> &str {
        BucketedAggregate.name()
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, options: &ConfigOptions) -> Result<Plan> {
        replace_each(plan, options, Scope::Ours)
    }
}
