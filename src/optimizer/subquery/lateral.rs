//! A join whose right side reads the columns of its left.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinType, Result};
use datafusion::logical_expr::{Expr, LogicalPlan};

use super::correlated::{Correlated, outer_references};
use super::outer::Outer;
use crate::optimizer::plans::{NameGenerator, columns_of, join, named_as, project};

/// An inner, left, semi or anti join. `depth` counts the subqueries that it is in, which keeps its
/// hidden columns apart from those of the joins around it.
pub(crate) fn lateral_join(
    left: LogicalPlan,
    kind: JoinType,
    right: LogicalPlan,
    conditions: Vec<Expr>,
    depth: usize,
) -> Result<LogicalPlan> {
    // A join within `right` is at the same depth, but has fewer steps on its own right.
    let mut steps = 0;
    right.apply(|_| {
        steps += 1;
        Ok(TreeNodeRecursion::Continue)
    })?;
    let names = NameGenerator::new(format!("__lateral_{depth}_{steps}_"));
    dependent_join(left, kind, right, conditions, &names)
}

pub(super) fn dependent_join(
    left: LogicalPlan,
    kind: JoinType,
    right: LogicalPlan,
    conditions: Vec<Expr>,
    names: &NameGenerator,
) -> Result<LogicalPlan> {
    let references = outer_references(&right)?.into_iter().map(|(_, column)| column);
    let bound = references.filter(|column| left.schema().has_column(column));
    let bindings: Vec<_> = bound.map(|column| (column.clone(), Expr::Column(column))).collect();
    let plain = join(left.clone(), kind, right.clone(), conditions.clone())?;
    if bindings.is_empty() {
        return Ok(plain);
    }
    let (mut outer, subquery) = (Outer::new(left, names), Correlated { plan: right, bindings });
    let side = outer.join_side(&subquery, false)?;
    let conditions = [side.conditions(), conditions].concat();
    let keys = columns_of(&side.plan).split_off(side.values.len());
    let values = named_as(side.values, subquery.plan.schema());
    let right = project(side.plan, values.into_iter().chain(keys))?;
    project(join(outer.plan, kind, right, conditions)?, columns_of(&plain))
}
