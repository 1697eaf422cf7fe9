//! The part of a filter that can be decided from a column's least and greatest values.
//!
//! DataFusion's pruning applies a cast to both bounds and trusts the results as bounds. That holds
//! only for a cast that keeps order: the earliest timestamp does not have the earliest time of day.

use arrow::datatypes::DataType::{self, *};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator, lit};

/// A filter that every row of `filter` passes, and in which columns go only through what is
/// monotone. Any other condition becomes `true`.
pub(super) fn monotone_part(filter: &Expr, schema: &DFSchema) -> Result<Expr> {
    let is_unsafe = |expr: &Expr| {
        Ok(match expr {
            Expr::Cast(cast) if cast.expr.any_column_refs() => {
                !keeps_order(&cast.expr.get_type(schema)?, &expr.get_type(schema)?)
            }
            // TRY_CAST makes NULLs that no statistic counts, and negation wraps at the least integer.
            Expr::TryCast(_) | Expr::Negative(_) => expr.any_column_refs(),
            _ => false,
        })
    };
    map_conditions(filter, &|it| Ok(if it.exists(is_unsafe)? { lit(true) } else { it.clone() }))
}

#[recursive::recursive]
fn map_conditions(filter: &Expr, map: &dyn Fn(&Expr) -> Result<Expr>) -> Result<Expr> {
    let Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::And | Operator::Or), right }) =
        filter
    else {
        return map(filter);
    };
    let (left, right) = (map_conditions(left, map)?, map_conditions(right, map)?);
    Ok(Expr::BinaryExpr(BinaryExpr::new(left.into(), *op, right.into())))
}

/// Whether `a <= b` means `CAST(a) <= CAST(b)`, where neither cast fails.
pub(super) fn keeps_order(from: &DataType, to: &DataType) -> bool {
    let is_text_or_bytes = |it: &DataType| it.is_string() || it.is_binary();
    // Where clocks go back, a later moment may have an earlier date.
    let is_fixed = |zone: &str| zone.starts_with(['+', '-']) || zone == "UTC";
    match (from, to) {
        _ if from == to => true,
        (Date32, Date64 | Timestamp(..)) | (Timestamp(_, None), Timestamp(..) | Date32) => true,
        (Timestamp(_, Some(_)), Timestamp(_, Some(_))) => true,
        (Timestamp(_, Some(zone)), Date32 | Timestamp(_, None)) => is_fixed(zone),
        (Time32(_) | Time64(_), Time64(_)) => true,
        _ => from.is_numeric() && to.is_numeric() || is_text_or_bytes(from) && is_text_or_bytes(to),
    }
}
