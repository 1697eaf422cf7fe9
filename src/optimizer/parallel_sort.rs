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
            // The merge's keys count, since the sort leaves out those that are constant in each partition.
            let sorted = match (
                plan.downcast_ref::<SortPreservingMergeExec>(),
                plan.downcast_ref::<SortExec>(),
            ) {
                _ if plan.fetch().is_some() || plan.output_partitioning().partition_count() > 1 => {
                    None
                }
                (Some(merge), _) => unsorted(merge.input())?.map(|input| (input, merge.expr())),
                (_, Some(sort)) => Some((Arc::clone(sort.input()), sort.expr())),
                _ => None,
            };
            let ours = sorted
                .and_then(|(input, order)| ParallelSortExec::new(input, order, plan.properties()));
            Ok(ours.map_or(Transformed::no(plan), |sort| Transformed::yes(Arc::new(sort) as Plan)))
        })
        .data()
    }
}

/// The plan without its sort, if it is one or projects one.
fn unsorted(plan: &Plan) -> Result<Option<Plan>> {
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        let Some(input) = unsorted(projection.input())? else { return Ok(None) };
        return replace_children_if_necessary(Arc::clone(plan), vec![input]).map(Some);
    }
    let sort = plan.downcast_ref::<SortExec>().filter(|sort| sort.fetch().is_none());
    Ok(sort.map(|sort| Arc::clone(sort.input())))
}
