//! Rewriting the expressions of a plan node without renaming its columns.

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, GroupingSet, LogicalPlan};

/// The columns that the expressions of `node` can read.
pub(super) fn input_schema(node: &LogicalPlan) -> Result<DFSchema> {
    let mut schema = merge_schema(&node.inputs());
    if let LogicalPlan::TableScan(scan) = node {
        let (name, columns) = (scan.table_name.clone(), scan.source.schema());
        schema.merge(&DFSchema::try_from_qualified_schema(name, &columns)?);
    }
    Ok(schema)
}

/// Applies `rewrite` to each expression of `node` that computes something.
pub(super) fn rewrite_expressions(
    node: LogicalPlan,
    mut rewrite: impl FnMut(Expr, &DFSchema) -> Result<Expr>,
) -> Result<Transformed<LogicalPlan>> {
    let schema = input_schema(&node)?;
    let has_names = matches!(
        node,
        LogicalPlan::Projection(_)
            | LogicalPlan::Aggregate(_)
            | LogicalPlan::Window(_)
            | LogicalPlan::Distinct(_)
            | LogicalPlan::Extension(_)
    );
    let mut one = |old: Expr| {
        if matches!(old, Expr::Column(_) | Expr::Literal(..)) {
            return Ok(Transformed::no(old));
        }
        Ok(match rewrite(old.clone(), &schema)? {
            new if new == old => Transformed::no(old),
            new if has_names => Transformed::yes(named_as(&old, new)),
            new => Transformed::yes(new),
        })
    };
    node.map_expressions(|expr| match expr {
        // Each member of a grouping set is a column of its own.
        Expr::GroupingSet(_) => expr.map_children(&mut one),
        _ => one(expr),
    })
}

/// `new`, under the column name of `old`.
pub(super) fn named_as(old: &Expr, new: Expr) -> Expr {
    NamePreserver::new_for_projection().save(old).restore(new)
}

/// Rewrites every expression of one node, without regard to types. Its columns keep their names.
pub(super) fn map_named(
    node: LogicalPlan,
    mut rewrite: impl FnMut(Expr) -> Result<Expr>,
) -> Result<LogicalPlan> {
    let names = NamePreserver::new(&node);
    let is_sort = matches!(node, LogicalPlan::Sort(_));
    let mut named = |expr: Expr| {
        let name = names.save(&expr);
        rewrite(expr).map(|expr| if is_sort { expr } else { name.restore(expr) })
    };
    let mapped = node.map_expressions(|expr| {
        let mut all =
            |keys: Vec<Expr>| keys.into_iter().map(&mut named).collect::<Result<Vec<_>>>();
        Ok(Transformed::yes(Expr::GroupingSet(match expr {
            Expr::GroupingSet(GroupingSet::Rollup(keys)) => GroupingSet::Rollup(all(keys)?),
            Expr::GroupingSet(GroupingSet::Cube(keys)) => GroupingSet::Cube(all(keys)?),
            Expr::GroupingSet(GroupingSet::GroupingSets(sets)) => {
                GroupingSet::GroupingSets(sets.into_iter().map(all).collect::<Result<_>>()?)
            }
            other => return named(other).map(Transformed::yes),
        })))
    });
    Ok(mapped?.data)
}

/// Rewrites each part that is `wanted` of each expression in a plan, from the inside out. `rewrite`
/// is given the columns that the part reads.
pub(super) fn rewrite_parts(
    plan: LogicalPlan,
    wanted: impl Fn(&Expr) -> bool,
    rewrite: impl Fn(Expr, &DFSchema) -> Result<Expr>,
) -> Result<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|node| {
        if !has_part(&node, &wanted)? {
            return Ok(Transformed::no(node));
        }
        let schema = merge_schema(&node.inputs());
        let part = |part| match wanted(&part) {
            true => rewrite(part, &schema).map(Transformed::yes),
            false => Ok(Transformed::no(part)),
        };
        map_named(node, |expr| Ok(expr.transform_up(part)?.data)).map(Transformed::yes)
    });
    Ok(rewritten?.data)
}

/// Whether an expression of this one node has such a part.
pub(super) fn has_part(node: &LogicalPlan, wanted: impl Fn(&Expr) -> bool) -> Result<bool> {
    let search = node.apply_expressions(|expr| {
        expr.apply(|part| {
            Ok(if wanted(part) { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
        })
    });
    Ok(search? == TreeNodeRecursion::Stop)
}
