//! Telling whether a plan depends on `random()` or its like.

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::{Expr, LogicalPlan};

use super::expressions::has_part;

/// Whether the rows of `plan` may differ from one run to the next.
pub(crate) fn is_volatile(plan: &LogicalPlan) -> Result<bool> {
    let search = plan.apply_with_subqueries(|node| match has_part(node, Expr::is_volatile_node)? {
        true => Ok(TreeNodeRecursion::Stop),
        false => Ok(TreeNodeRecursion::Continue),
    });
    Ok(search? == TreeNodeRecursion::Stop)
}
