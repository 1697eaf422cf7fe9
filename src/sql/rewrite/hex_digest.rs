//! `sha256` gives bytes, and in DuckDB hexadecimal text. Where only text makes sense, it gives that.

use sqlparser::ast::{
    BinaryOperator, DataType, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments,
    Value,
};

use crate::sql::names::identifier::function_name;
use crate::sql::parser::tree::call;

/// The functions of text that would fail on such bytes.
const OF_TEXT: &[&str] = &["left", "lower", "right", "starts_with", "substr", "substring", "upper"];

const HEX_LENGTH: usize = 64;

/// Encodes the operand of `expr`, which is not bound yet, if it is such a call.
pub(crate) fn apply(expr: &mut Expr) {
    let is_hex = |side: &Expr| matches!(side, Expr::Value(it) if matches!(&it.value, Value::SingleQuotedString(text) if text.len() == HEX_LENGTH));
    let takes_text = matches!(expr, Expr::Function(it) if OF_TEXT.contains(&&*function_name(it)));
    let operand: &mut Expr = match expr {
        Expr::Function(Function { args: FunctionArguments::List(list), .. }) if takes_text => {
            match list.args.first_mut() {
                Some(FunctionArg::Unnamed(FunctionArgExpr::Expr(first))) => first,
                _ => return,
            }
        }
        Expr::BinaryOp { left, op: BinaryOperator::Eq | BinaryOperator::NotEq, right } => {
            match (is_hex(left), is_hex(right)) {
                (_, true) => left,
                (true, _) => right,
                _ => return,
            }
        }
        Expr::Cast {
            expr,
            data_type: DataType::Varchar(_) | DataType::Text | DataType::String(_),
            ..
        }
        | Expr::CompoundFieldAccess { root: expr, .. }
        | Expr::Substring { expr, .. } => expr,
        _ => return,
    };
    if matches!(operand, Expr::Function(digest) if function_name(digest) == "sha256") {
        let digest = std::mem::replace(operand, Expr::value(Value::Null));
        *operand =
            call("encode", vec![digest, Expr::value(Value::SingleQuotedString("hex".into()))]);
    }
}
