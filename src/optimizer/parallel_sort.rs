//! Plans our sort in place of DataFusion's, wherever all rows are sorted into one stream.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, replace_children_if_necessary,
};

use crate::exec::sort::ParallelSortExec;

type Plan = Arc<dyn ExecutionPlan>;

/// It runs once DataFusion has placed its sorts. `repartition_sorts = false` turns it off.
#[derive(Debug)]
pub(super) struct ParallelSort;

impl PhysicalOptimizerRule for ParallelSort {
    fn name(&self) -> &str {
        "parallel_sort"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, options: &ConfigOptions) -> Result<Plan> {
        if !options.optimizer.repartition_sorts {
            return Ok(plan);
        }
        plan.transform_down(|plan| {
            let ours = match plan.downcast_ref::<SortPreservingMergeExec>() {
                Some(merge) if merge.fetch().is_none() => as_one_partition(merge.input())?,
                _ if plan.is::<SortExec>() && plan.output_partitioning().partition_count() == 1 => {
                    as_one_partition(&plan)?
                }
                _ => None,
            };
            Ok(ours.map_or(Transformed::no(plan), Transformed::yes))
        })
        .data()
    }
}

/// The rows of a sort, or of projections of one, with its partitions merged.
fn as_one_partition(plan: &Plan) -> Result<Option<Plan>> {
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        let Some(input) = as_one_partition(projection.input())? else { return Ok(None) };
        return replace_children_if_necessary(Arc::clone(plan), vec![input]).map(Some);
    }
    let ours = plan.downcast_ref::<SortExec>().and_then(ParallelSortExec::instead_of);
    Ok(ours.map(|sort| Arc::new(sort) as Plan))
}
