//! A registered date or decimal, used as the text that serde makes of it.
//!
//! Programs rely on `day LIKE '2024-%'` and `substr(day, 1, 7)` for such fields. A
//! column's origin is lost in expressions, so these work for every column of an engine that has one.

use sqlparser::ast::{
    self, BinaryOperator, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Value,
    ValueWithSpan,
};

use super::serde_fields::SerdeForms;
use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::function_name;
use crate::sql::names::scope::Scope;
use crate::sql::parser::tree::cast;
use crate::sql::planner::Planner;

/// The functions that give another value in place of a NULL.
const FALLBACKS: [&str; 3] = ["coalesce", "ifnull", "nvl"];

impl Planner<'_> {
    /// Casts the dates and decimals among the bound operands of `expr`, if it takes only text.
    pub(crate) fn use_as_text(&self, expr: &mut Expr, columns: &Columns, scope: &Scope) {
        let type_of = |expr: &Expr| self.type_of(expr, columns, scope).ok();
        let needs_text =
            matches!(expr, Expr::Like { .. } | Expr::ILike { .. } | Expr::SimilarTo { .. })
                || meets_plain_text(expr);
        if self.context.state.config().get_extension::<SerdeForms>().is_none()
            || text_operands(expr).is_empty()
            || (!needs_text && (is_comparison(expr) || type_of(expr).is_some()))
        {
            return;
        }
        // A year is a number too, so a decimal is compared with it as one.
        let is_compared = is_comparison(expr);
        let mut as_text = expr.clone();
        for operand in text_operands(&mut as_text) {
            if type_of(operand)
                .is_some_and(|of| of.is_temporal() || of.is_decimal() && !is_compared)
            {
                *operand = cast(operand.clone(), ast::DataType::Text);
            }
        }
        if needs_text || type_of(&as_text).is_some() {
            *expr = as_text;
        }
    }
}

fn is_comparison(expr: &Expr) -> bool {
    use BinaryOperator::{Gt, GtEq, Lt, LtEq};
    matches!(expr, Expr::BinaryOp { op: Lt | LtEq | Gt | GtEq, .. } | Expr::Between { .. })
}

/// Whether a literal beside the value is no date, as in `day >= '2024-03'` and `coalesce(day, 'none')`.
fn meets_plain_text(expr: &mut Expr) -> bool {
    let is_plain: fn(&str) -> bool = match &*expr {
        Expr::Function(call) if FALLBACKS.contains(&&*function_name(call)) => {
            |text| !text.contains(|c: char| c.is_ascii_digit())
        }
        other if is_comparison(other) => |text| {
            let shape = text.replace(|c: char| c.is_ascii_digit(), "0");
            shape.len() >= "0000".len() && "0000-00-".starts_with(&shape)
        },
        _ => return false,
    };
    text_operands(expr).into_iter().any(|operand| {
        matches!(operand, Expr::Value(ValueWithSpan { value: Value::SingleQuotedString(text), .. }) if is_plain(text))
    })
}

/// The operands of `expr` that may have to be text.
fn text_operands(expr: &mut Expr) -> Vec<&mut Expr> {
    use BinaryOperator::{
        Gt, GtEq, Lt, LtEq, PGRegexIMatch, PGRegexMatch, PGRegexNotIMatch, PGRegexNotMatch,
        StringConcat,
    };
    match expr {
        Expr::Like { expr, .. }
        | Expr::ILike { expr, .. }
        | Expr::SimilarTo { expr, .. }
        | Expr::Substring { expr, .. }
        | Expr::Trim { expr, .. }
        | Expr::Overlay { expr, .. }
        | Expr::Position { r#in: expr, .. } => vec![expr],
        Expr::BinaryOp {
            left,
            op: StringConcat | PGRegexMatch | PGRegexIMatch | PGRegexNotMatch | PGRegexNotIMatch,
            right,
        } => vec![left, right],
        Expr::BinaryOp { left, op: Lt | LtEq | Gt | GtEq, right } => vec![left, right],
        Expr::Between { expr, low, high, .. } => vec![expr, low, high],
        Expr::Function(Function { args: FunctionArguments::List(list), .. }) => {
            let arguments = list.args.iter_mut().filter_map(|argument| match argument {
                FunctionArg::Unnamed(FunctionArgExpr::Expr(argument)) => Some(argument),
                _ => None,
            });
            arguments.collect()
        }
        _ => Vec::new(),
    }
}
