//! Rewriting the expressions of a plan node without renaming its columns.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, LogicalPlan};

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
