//! Replacing the copies of each shared CTE by scans of one table.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::AnalyzerRule;

use super::mark::{Mark, Sharing};
use super::table::SharedCte;

/// It runs after every other analyzer rule.
#[derive(Debug)]
pub(super) struct ExtractCtes;

impl AnalyzerRule for ExtractCtes {
    fn name(&self) -> &str {
        "extract_ctes"
    }

    /// Later CTEs go first, since sharing one leaves fewer copies of those that it reads.
    fn analyze(&self, mut plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let mut ctes: Vec<Arc<SharedCte>> = vec![];
        let mut done = usize::MAX;
        loop {
            let bodies: Vec<_> = ctes.iter().map(|cte| cte.plan.lock().clone()).collect();
            let Some((mark, copies)) = last_cte(bodies.iter().chain([&plan]), done)? else {
                return Ok(plan);
            };
            done = mark.number;
            let mut is_shared = copies.len() > 1;
            for reader in bodies.iter().chain([&plan]).filter(|_| mark.sharing == Sharing::Always) {
                is_shared |= has_conditions_outside(reader, mark)?;
            }
            // A copy whose order can be seen has hidden keys after the columns of the others.
            let widest = copies.iter().max_by_key(|copy| copy.schema().fields().len());
            let Some(widest) = widest.filter(|_| is_shared) else {
                continue;
            };
            let cte = Arc::new(SharedCte::new(widest.clone(), mark));
            let replace = |plan: LogicalPlan| {
                let replaced = plan.transform_down_with_subqueries(|node| {
                    match Mark::of(&node) == Some(mark) {
                        true => cte.scan_for(&node).map(Transformed::yes),
                        false => Ok(Transformed::no(node)),
                    }
                });
                replaced.map(|it| it.data)
            };
            plan = replace(plan)?;
            for (reader, body) in ctes.iter().zip(bodies) {
                *reader.plan.lock() = replace(body)?;
            }
            ctes.push(cte);
        }
    }
}

/// Whether the optimizer might move a condition into the CTE with this mark. If not, a single copy
/// is better left in its place, where it gives its rows in order and so stops at a `LIMIT`.
fn has_conditions_outside(plan: &LogicalPlan, mark: Mark) -> Result<bool> {
    let search = plan.apply_with_subqueries(|node| {
        Ok(match node {
            _ if Mark::of(node) == Some(mark) => TreeNodeRecursion::Jump,
            LogicalPlan::Filter(_) | LogicalPlan::Join(_) => TreeNodeRecursion::Stop,
            _ => TreeNodeRecursion::Continue,
        })
    });
    Ok(search? == TreeNodeRecursion::Stop)
}

/// The mark with the greatest number below `end`, and each copy that has it.
fn last_cte<'a>(
    plans: impl Iterator<Item = &'a LogicalPlan>,
    end: usize,
) -> Result<Option<(Mark, Vec<LogicalPlan>)>> {
    let mut last: Option<(Mark, Vec<LogicalPlan>)> = None;
    for plan in plans {
        plan.apply_with_subqueries(|node| {
            let Some(mark) = Mark::of(node).filter(|mark| mark.number < end) else {
                return Ok(TreeNodeRecursion::Continue);
            };
            match &mut last {
                Some((last, _)) if last.number > mark.number => {}
                Some((last, copies)) if *last == mark => copies.push(node.clone()),
                _ => last = Some((mark, vec![node.clone()])),
            }
            Ok(TreeNodeRecursion::Jump)
        })?;
    }
    Ok(last)
}
