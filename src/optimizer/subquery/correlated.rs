//! A subquery with the outer values that it reads, and the same subquery as one side of a join.

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, binary_expr};

use crate::optimizer::time::ticks::is_time;

#[derive(Clone)]
pub(super) struct Correlated {
    pub plan: LogicalPlan,
    /// Outer references in the plan, each with its value over the outer rows. Any others belong to
    /// a query further out, and count as constants here.
    pub bindings: Vec<(Column, Expr)>,
}

impl Correlated {
    pub fn with_plan(&self, plan: LogicalPlan) -> Self {
        Self { plan, bindings: self.bindings.clone() }
    }
}

/// The value that `bindings` give to `expr`, if it is an outer reference.
fn bound<'a>(expr: &Expr, bindings: &'a [(Column, Expr)]) -> Option<&'a Expr> {
    let Expr::OuterReferenceColumn(_, column) = expr else { return None };
    bindings.iter().find(|(name, _)| name == column).map(|(_, value)| value)
}

pub(super) fn reads(expr: &Expr, bindings: &[(Column, Expr)]) -> bool {
    expr.exists(|part| Ok(bound(part, bindings).is_some())).unwrap_or(true)
}

pub(super) fn node_reads(node: &LogicalPlan, bindings: &[(Column, Expr)]) -> bool {
    node.expressions().iter().any(|expr| reads(expr, bindings))
}

pub(super) fn plan_reads(plan: &LogicalPlan, bindings: &[(Column, Expr)]) -> bool {
    !bindings.is_empty() && plan.exists(|node| Ok(node_reads(node, bindings))).unwrap_or(true)
}

/// `expr` with values in place of its outer references.
pub(super) fn substitute(expr: Expr, bindings: &[(Column, Expr)]) -> Result<Expr> {
    let replaced = expr.transform_up(|part| match bound(&part, bindings) {
        Some(value) => Ok(Transformed::yes(value.clone())),
        None => Ok(Transformed::no(part)),
    });
    Ok(replaced?.data)
}

/// Each outer column that a plan reads, once. Subqueries in it pass theirs as arguments.
pub(crate) fn outer_references(plan: &LogicalPlan) -> Result<Vec<(FieldRef, Column)>> {
    let mut found: Vec<(FieldRef, Column)> = vec![];
    let mut note = |expr: &Expr| {
        if let Expr::OuterReferenceColumn(field, column) = expr
            && found.iter().all(|(_, known)| known != column)
        {
            found.push((field.clone(), column.clone()));
        }
        Ok(TreeNodeRecursion::Continue)
    };
    plan.apply(|node| node.apply_expressions(|expr| expr.apply(&mut note)))?;
    Ok(found)
}

/// Rows that read nothing from outside. Those that meet the conditions for an outer row are the
/// rows that the subquery gives for it. All columns have names of their own.
pub(super) struct JoinSide {
    pub plan: LogicalPlan,
    /// The subquery's columns.
    pub values: Vec<Expr>,
    pub keys: Vec<JoinKey>,
    /// The conditions that are not equalities.
    pub residual: Vec<Expr>,
}

impl JoinSide {
    pub fn conditions(&self) -> Vec<Expr> {
        self.keys.iter().map(JoinKey::condition).chain(self.residual.iter().cloned()).collect()
    }
}

#[derive(Clone)]
pub(super) struct JoinKey {
    pub outer: Expr,
    /// `=` or `IS NOT DISTINCT FROM`.
    pub operator: Operator,
    pub inner: Expr,
}

impl JoinKey {
    pub fn condition(&self) -> Expr {
        binary_expr(self.outer.clone(), self.operator, self.inner.clone())
    }
}

/// Whether an outer value equals at most one of the distinct inner values. It does not where the
/// comparison casts them: both `'1'` and `'01'` equal 1.
pub(super) fn matches_once(outer: &DataType, inner: &DataType) -> bool {
    let is_exact = |it: &DataType| it.is_integer() || it.is_decimal();
    outer == inner
        || outer.is_null()
        || inner.is_null()
        || outer.is_string() && inner.is_string()
        || is_time(outer) && is_time(inner)
        || is_exact(outer) && is_exact(inner)
        || outer.is_numeric() && *inner == DataType::Float64
}
