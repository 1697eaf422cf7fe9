//! `x[:n]` and `x[n:]`, with the bound that DataFusion would ask for.

use sqlparser::ast::{AccessExpr, Expr, Subscript, Value};

pub(super) fn respell(expr: &mut Expr) {
    let Expr::CompoundFieldAccess { access_chain, .. } = expr else { return };
    let number = |digits: &str| Expr::value(Value::Number(digits.to_owned(), false));
    for access in access_chain {
        // Any other step may be negative, and then the ends change places.
        if let AccessExpr::Subscript(Subscript::Slice {
            lower_bound,
            upper_bound,
            stride: None | Some(Expr::Value(_)),
        }) = access
        {
            lower_bound.get_or_insert_with(|| number("1"));
            upper_bound.get_or_insert_with(|| number("-1"));
        }
    }
}
