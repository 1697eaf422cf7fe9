//! Proving that an `ORDER BY` has no ties, so that nothing need be spent on breaking them.
//!
//! DataFusion's functional dependencies will not do: they let a unique column hold many NULLs.

use datafusion::common::JoinType;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Distinct, Expr, Join, LogicalPlan, Operator, SortExpr};

use super::keys::as_column;

/// Whether the left rows alone order a join, as when its right side is grouped by the keys.
pub(super) fn matches_one_right_row(join: &Join) -> bool {
    let is_left =
        |expr: &Expr| expr.column_refs().into_iter().all(|it| join.left.schema().has_column(it));
    let right_key = |condition: &Expr| match condition {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::Eq | Operator::IsNotDistinctFrom,
            right,
        }) => {
            let mut sides = [(left, right), (right, left)].into_iter();
            sides.find(|(ours, _)| is_left(ours)).map(|(_, key)| key.clone().sort(true, false))
        }
        _ => None,
    };
    let keys: Vec<_> =
        join.filter.iter().flat_map(split_conjunction).filter_map(right_key).collect();
    matches!(join.join_type, JoinType::Inner | JoinType::Left) && has_no_ties(&join.right, &keys)
}

pub(super) fn has_no_ties(plan: &LogicalPlan, keys: &[SortExpr]) -> bool {
    let mut plan = plan;
    let mut columns = places(plan, keys.iter().map(|key| &key.expr));
    loop {
        plan = match plan {
            LogicalPlan::Aggregate(aggregate) => {
                let has_sets = matches!(aggregate.group_expr.as_slice(), [Expr::GroupingSet(_)]);
                return !has_sets && covers(&columns, aggregate.group_expr.len());
            }
            LogicalPlan::Distinct(Distinct::All(input)) => {
                return covers(&columns, input.schema().fields().len());
            }
            LogicalPlan::Projection(projection) => {
                columns = places(&projection.input, columns.iter().map(|&at| &projection.expr[at]));
                &projection.input
            }
            LogicalPlan::Window(window) => {
                columns.retain(|&at| at < window.input.schema().fields().len());
                &window.input
            }
            LogicalPlan::Filter(filter) => &filter.input,
            LogicalPlan::SubqueryAlias(alias) => &alias.input,
            _ => return false,
        };
    }
}

/// The places among the plan's columns of those expressions that are just a column.
fn places<'a>(plan: &LogicalPlan, exprs: impl Iterator<Item = &'a Expr>) -> Vec<usize> {
    exprs.filter_map(|expr| plan.schema().maybe_index_of_column(as_column(expr)?)).collect()
}

fn covers(columns: &[usize], first: usize) -> bool {
    (0..first).all(|at| columns.contains(&at))
}
