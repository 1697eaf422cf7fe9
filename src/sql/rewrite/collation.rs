//! `COLLATE NOCASE` or `NOACCENT` in a comparison or on a sort key, as a function of all that is compared.
//! Anywhere else a collation would have to travel with the value, and is refused.

use datafusion::common::Result;
use sqlparser::ast::{
    BinaryOperator, Expr, FunctionArgumentClause, FunctionArguments, Ident, OrderBy, OrderByExpr,
    OrderByKind, Spanned, Value, WindowType,
};

use crate::error::{ErrorKind, refusal};
use crate::sql::names::identifier::idents;
use crate::sql::parser::tree::call;

/// Applies the collations of the operands or the keys of `expr`, which is not bound yet.
pub(crate) fn apply(expr: &mut Expr) -> Result<()> {
    use BinaryOperator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
    match expr {
        Expr::BinaryOp { left, op: Eq | NotEq | Lt | LtEq | Gt | GtEq, right }
        | Expr::Like { expr: left, pattern: right, escape_char: None, .. }
        | Expr::IsDistinctFrom(left, right)
        | Expr::IsNotDistinctFrom(left, right) => collate(&mut [left, right]),
        Expr::Between { expr, low, high, .. } => collate(&mut [expr, low, high]),
        Expr::InList { expr, list, .. } => {
            collate(&mut Vec::from_iter(list.iter_mut().chain([&mut **expr])))
        }
        Expr::Function(call) => {
            if let Some(WindowType::WindowSpec(window)) = &mut call.over {
                window.partition_by.iter_mut().for_each(|key| collate(&mut [key]));
                collate_keys(&mut window.order_by);
            }
            if let FunctionArguments::List(list) = &mut call.args
                && let [FunctionArgumentClause::OrderBy(keys)] = &mut list.clauses[..]
            {
                collate_keys(keys);
            }
        }
        Expr::Collate { collation, .. } => {
            let message = "the only collations are NOCASE and NOACCENT, one to a comparison \
                or to a key of ORDER BY or PARTITION BY";
            return Err(refusal(ErrorKind::Plan, message, collation.span()));
        }
        _ => {}
    }
    Ok(())
}

pub(crate) fn apply_to_keys(order_by: &mut Option<OrderBy>) {
    if let Some(OrderBy { kind: OrderByKind::Expressions(keys), .. }) = order_by {
        collate_keys(keys);
    }
}

fn collate_keys(keys: &mut [OrderByExpr]) {
    // A number here is a position.
    let is_position =
        |key: &Expr| matches!(key, Expr::Collate { expr, .. } if matches!(**expr, Expr::Value(_)));
    keys.iter_mut()
        .filter(|key| !is_position(&key.expr))
        .for_each(|key| collate(&mut [&mut key.expr]));
}

/// The functions that stand for the collation of `operand`, if it has one and each part is known.
fn functions_of(operand: &Expr) -> Option<Vec<&'static str>> {
    let Expr::Collate { collation, .. } = operand else { return None };
    let function = |part: &Ident| match &*part.value.to_lowercase() {
        "nocase" => Some("lower"),
        "noaccent" => Some("strip_accents"),
        _ => None,
    };
    idents(collation).iter().map(function).collect()
}

/// An operand whose collation differs from the first keeps it, and so is refused.
fn collate(operands: &mut [&mut Expr]) {
    let Some(functions) = operands.iter().find_map(|operand| functions_of(operand)) else { return };
    for operand in operands {
        let has_collation = functions_of(operand).as_ref() == Some(&functions);
        let value = match std::mem::replace(*operand, Expr::value(Value::Null)) {
            Expr::Collate { expr, .. } if has_collation => *expr,
            other => other,
        };
        **operand = functions.iter().fold(value, |value, function| call(function, vec![value]));
    }
}
