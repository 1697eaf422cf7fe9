//! Has scans apply the filters above them, and merges their partitions a run of rows at a time.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;

use crate::exec::scan::{PositionMergeExec, filtering_scan};

/// It comes last, so that no other rule has to know what it makes.
#[derive(Debug)]
pub(super) struct FilteringScans;

impl PhysicalOptimizerRule for FilteringScans {
    fn name(&self) -> &str {
        "filtering_scans"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        options: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        // A cluster, which has no encoding for these operators, turns this off.
        if !options.optimizer.enable_dynamic_filter_pushdown {
            return Ok(plan);
        }
        plan.transform_up(|plan| {
            let ours = match filtering_scan(&plan)? {
                None => PositionMergeExec::replacing(&plan)?,
                scan => scan,
            };
            Ok(ours.map_or(Transformed::no(plan), Transformed::yes))
        })
        .data()
    }
}
