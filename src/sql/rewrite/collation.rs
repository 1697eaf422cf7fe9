//! `COLLATE NOCASE` in a comparison or on a sort key, as `lower` of all that is compared. Anywhere else a
//! collation would have to travel with the value, and is refused.

use datafusion::common::Result;
use sqlparser::ast::{
    BinaryOperator, Expr, FunctionArgumentClause, FunctionArguments, OrderBy, OrderByExpr,
    OrderByKind, Spanned, Value, WindowType,
};

use crate::error::{ErrorKind, refusal};
use crate::sql::parser::tree::call;

/// Applies the collations of the operands or the keys of `expr`, which is not bound yet.
pub(crate) fn apply(expr: &mut Expr) -> Result<()> {
    use BinaryOperator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
    match expr {
        Expr::BinaryOp { left, op: Eq | NotEq | Lt | LtEq | Gt | GtEq, right }
        | Expr::IsDistinctFrom(left, right)
        | Expr::IsNotDistinctFrom(left, right) => fold_case(&mut [left, right]),
        Expr::Between { expr, low, high, .. } => fold_case(&mut [expr, low, high]),
        Expr::InList { expr, list, .. } => {
            fold_case(&mut Vec::from_iter(list.iter_mut().chain([&mut **expr])))
        }
        Expr::Function(call) => {
            if let Some(WindowType::WindowSpec(window)) = &mut call.over {
                window.partition_by.iter_mut().for_each(|key| fold_case(&mut [key]));
                fold_keys(&mut window.order_by);
            }
            if let FunctionArguments::List(list) = &mut call.args
                && let [FunctionArgumentClause::OrderBy(keys)] = &mut list.clauses[..]
            {
                fold_keys(keys);
            }
        }
        Expr::Collate { collation, .. } => {
            let message = "the only collation is NOCASE, in a comparison or on a key of ORDER BY or PARTITION BY";
            return Err(refusal(ErrorKind::Plan, message, collation.span()));
        }
        _ => {}
    }
    Ok(())
}

pub(crate) fn apply_to_keys(order_by: &mut Option<OrderBy>) {
    if let Some(OrderBy { kind: OrderByKind::Expressions(keys), .. }) = order_by {
        fold_keys(keys);
    }
}

fn fold_keys(keys: &mut [OrderByExpr]) {
    // A number here is a position.
    let is_position =
        |key: &Expr| matches!(key, Expr::Collate { expr, .. } if matches!(**expr, Expr::Value(_)));
    keys.iter_mut()
        .filter(|key| !is_position(&key.expr))
        .for_each(|key| fold_case(&mut [&mut key.expr]));
}

fn fold_case(operands: &mut [&mut Expr]) {
    let is_nocase = |operand: &Expr| matches!(operand, Expr::Collate { collation, .. } if collation.to_string().eq_ignore_ascii_case("nocase"));
    if !operands.iter().any(|operand| is_nocase(operand)) {
        return;
    }
    for operand in operands {
        let has_collation = is_nocase(operand);
        let value = match std::mem::replace(*operand, Expr::value(Value::Null)) {
            Expr::Collate { expr, .. } if has_collation => *expr,
            other => other,
        };
        **operand = call("lower", vec![value]);
    }
}
