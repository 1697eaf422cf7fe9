//! Computing a CTE once, however often it is read.
//!
//! The SQL planner puts a copy of a CTE's plan at each use, under a [`mark`] if it is to be shared. So
//! the rules that settle types, subqueries and order need know nothing of sharing, and neither need
//! a cluster. After them, [`extract`] replaces the copies by scans of one [`table`]. Once the
//! optimizer has pushed filters and choices of columns into those scans, the CTE is itself optimized,
//! for just the rows and columns that some reader wants.

mod extract;
mod mark;
mod table;

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;

use self::extract::ExtractCtes;
pub(crate) use self::mark::{Sharing, check_repeatable, has_marks, marked};
use self::table::Demand;
use crate::exec::cancellation::with_checks;
use crate::exec::scan::statistics_of;
use crate::optimizer::wide_plans;
use crate::runtime::QueryHandle;

/// Optimizes `plan`. The CTEs that it shares get their `physical` plans along the way, so the result
/// serves only for one run, which `handle` cancels.
pub(crate) fn optimize(
    plan: &LogicalPlan,
    state: &SessionState,
    physical: &dyn Fn(LogicalPlan) -> Result<Arc<dyn ExecutionPlan>>,
    handle: &QueryHandle,
) -> Result<LogicalPlan> {
    if !has_marks(plan)? {
        return wide_plans::optimize(plan, state);
    }
    let mut extracting = state.clone();
    extracting.add_analyzer_rule(Arc::new(ExtractCtes));
    let main = extracting.optimize(plan)?;
    let (mut demands, mut optimized) = (BTreeMap::new(), vec![]);
    note_demands(&main, &mut demands)?;
    // A CTE reads only earlier ones, so by its turn all of its readers are known.
    while let Some((_, of_last)) = demands.pop_last() {
        let (rows, columns) = Demand::rows_for(&of_last)?;
        let rows = state.optimizer().optimize(rows, state, |_, _| {})?;
        note_demands(&rows, &mut demands)?;
        optimized.push((Arc::clone(&of_last[0].cte), rows, columns));
    }
    for (cte, rows, columns) in optimized.into_iter().rev() {
        let plan = physical(rows)?;
        let estimate = statistics_of(&plan)?.num_rows;
        cte.set_rows(with_checks(plan, handle)?, estimate, columns);
    }
    Ok(main)
}

/// Adds what the scans in `plan` want of each CTE, by its number.
fn note_demands(plan: &LogicalPlan, demands: &mut BTreeMap<usize, Vec<Demand>>) -> Result<()> {
    let noted = plan.apply_with_subqueries(|node| {
        if let Some(demand) = Demand::of(node)? {
            demands.entry(demand.cte.number).or_default().push(demand);
        }
        Ok(TreeNodeRecursion::Continue)
    });
    noted.map(drop)
}
