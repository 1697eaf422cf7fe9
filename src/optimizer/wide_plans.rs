//! Less optimizing for a plain query of one table that has very many columns.
//!
//! DataFusion's rules look each column up among all the others, and so take time in the square of
//! their number. Such a query gains nothing from a second pass, nor from two of the slowest rules.

use std::collections::HashSet;

use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::OptimizerRule;
use datafusion::optimizer::eliminate_duplicated_expr::EliminateDuplicatedExpr;
use datafusion::optimizer::eliminate_join::EliminateJoin;

use super::order::FEW_COLUMNS;

/// As `state.optimize`.
pub(super) fn optimize(plan: &LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    if !is_wide(plan) || plan.exists(needs_every_rule)? {
        return state.optimize(plan);
    }
    let mut rules = state.optimizers().to_vec();
    rules.retain(|it| ![EliminateJoin.name(), EliminateDuplicatedExpr.name()].contains(&it.name()));
    let builder = SessionStateBuilder::new_from_existing(state.clone());
    let mut state = builder.with_optimizer_rules(rules).build();
    state.config_mut().options_mut().optimizer.max_passes = 1;
    state.optimize(plan)
}

fn shows_or_writes(plan: &LogicalPlan) -> bool {
    matches!(plan, LogicalPlan::Copy(_) | LogicalPlan::Explain(_) | LogicalPlan::Analyze(_))
}

fn is_wide(plan: &LogicalPlan) -> bool {
    match shows_or_writes(plan) {
        true => plan.inputs().into_iter().any(is_wide),
        false => plan.schema().fields().len() > FEW_COLUMNS,
    }
}

fn needs_every_rule(node: &LogicalPlan) -> Result<bool> {
    let is_plain = match node {
        LogicalPlan::TableScan(scan) => scan.source.get_logical_plan().is_none(),
        // DataFusion cannot run an aggregate until its repeated keys are gone.
        LogicalPlan::Aggregate(aggregate) => {
            aggregate.group_expr.iter().collect::<HashSet<_>>().len() == aggregate.group_expr.len()
        }
        LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Projection(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::Distinct(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Limit(_) => true,
        other => shows_or_writes(other),
    };
    let stop = TreeNodeRecursion::Stop;
    Ok(!is_plain || node.apply_subqueries(|_| Ok(stop))? == stop)
}
