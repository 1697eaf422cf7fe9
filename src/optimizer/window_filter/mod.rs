//! Plans our operator that picks rows, however a query asks for them.
//!
//! | asked as | planned by DataFusion as | recognised in |
//! |---|---|---|
//! | `QUALIFY`, `LIMIT BY`, `WITH TIES`, `FROM duplicates(…)` and its family | a filter on a window | [`windows`] |
//! | `DISTINCT`, `DISTINCT ON` | an aggregate of each group's first values | [`first_rows`] |
//! | `ORDER BY … LIMIT n` | a sort that keeps `n` rows | [`top_n`] |
//!
//! The operator takes their place where it can. Where it sees only the start of a long `ORDER BY` key,
//! or the query reads the ranks, it goes below them instead and drops the rows that surely lose.

mod first_rows;
mod picker;
mod ranges;
mod windows;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::replace_children_if_necessary;
use datafusion::physical_plan::sorts::sort::SortExec;

use self::picker::{MAX_RANK, Picker};
use crate::exec::window_filter::Ranking;
use crate::exec::window_filter::pipeline::{Plan, scan_of};

/// It runs before DataFusion adds sorts, and before any rule replaces windows or aggregates.
/// `repartition_windows = false` turns it off.
#[derive(Debug)]
pub(super) struct WindowFilters;

impl PhysicalOptimizerRule for WindowFilters {
    fn name(&self) -> &str {
        "window_filters"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, options: &ConfigOptions) -> Result<Plan> {
        if !options.optimizer.repartition_windows {
            return Ok(plan);
        }
        plan.transform_down(|plan| {
            for rewrite in [windows::rewrite, first_rows::rewrite, top_n] {
                if let Some(ours) = rewrite(&plan)? {
                    return Ok(Transformed::yes(ours));
                }
            }
            Ok(Transformed::no(plan))
        })
        .data()
    }
}

/// A sort with a limit is quick enough as it is, unless most columns need not be decoded for most rows.
fn top_n(plan: &Plan) -> Result<Option<Plan>> {
    let Some(sort) = plan.downcast_ref::<SortExec>() else { return Ok(None) };
    let Some(count @ 1..=MAX_RANK) = sort.fetch() else { return Ok(None) };
    if !scan_of(sort.input()).is_some_and(|scan| scan.morsels().skips_values()) {
        return Ok(None);
    }
    let Some(picker) = Picker::new(sort.input(), &[], sort.expr())? else { return Ok(None) };
    if !picker.has_order() || !picker.reads_keys_first() {
        return Ok(None);
    }
    let Some(best) = picker.at_least_the_best(Ranking::RowNumber, count)? else { return Ok(None) };
    replace_children_if_necessary(Plan::clone(plan), vec![best]).map(Some)
}
