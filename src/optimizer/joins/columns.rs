//! The columns of physical expressions, which are known by their places.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::{Column, LambdaExpr};
use datafusion::physical_expr::utils::collect_columns;

/// The place of the column that `expr` is, if it is one.
pub(super) fn as_column(expr: &PhysicalExprRef) -> Option<usize> {
    expr.downcast_ref::<Column>().map(Column::index)
}

/// The places of the columns that `expr` reads, in ascending order.
pub(super) fn columns_in(expr: &PhysicalExprRef) -> Vec<usize> {
    let mut columns: Vec<_> = collect_columns(expr).iter().map(Column::index).collect();
    columns.sort_unstable();
    columns
}

pub(super) fn replace_columns(
    expr: &PhysicalExprRef,
    replacement: impl Fn(usize) -> Result<PhysicalExprRef>,
) -> Result<PhysicalExprRef> {
    let replaced = Arc::clone(expr).transform_up(|part| match as_column(&part) {
        Some(column) => replacement(column).map(Transformed::yes),
        None => Ok(Transformed::no(part)),
    });
    Ok(replaced?.data)
}

/// Whether `expr` may be computed elsewhere. A lambda's variables have their places after those of
/// all columns of its input, so it fits no other input.
pub(super) fn is_movable(expr: &PhysicalExprRef) -> bool {
    let is_fixed = |part: &PhysicalExprRef| Ok(part.is_volatile_node() || part.is::<LambdaExpr>());
    !expr.exists(is_fixed).unwrap_or(true)
}
