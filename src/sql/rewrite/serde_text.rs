//! A registered date or decimal, used as the text that serde makes of it.
//!
//! Programs rely on `day LIKE '2024-%'` and `substr(day, 1, 7)` for such fields. A
//! column's origin is lost in expressions, so these work for every column of an engine that has one.

use sqlparser::ast::{
    self, BinaryOperator, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments,
};

use super::serde_fields::SerdeForms;
use crate::sql::names::columns::Columns;
use crate::sql::names::scope::Scope;
use crate::sql::parser::tree::cast;
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// Casts the dates and decimals among the bound operands of `expr`, if it takes only text.
    pub(crate) fn use_as_text(&self, expr: &mut Expr, columns: &Columns, scope: &Scope) {
        let type_of = |expr: &Expr| self.type_of(expr, columns, scope).ok();
        let is_pattern =
            matches!(expr, Expr::Like { .. } | Expr::ILike { .. } | Expr::SimilarTo { .. });
        if self.context.state.config().get_extension::<SerdeForms>().is_none()
            || text_operands(expr).is_empty()
            || (!is_pattern && type_of(expr).is_some())
        {
            return;
        }
        let mut as_text = expr.clone();
        for operand in text_operands(&mut as_text) {
            if type_of(operand).is_some_and(|of| of.is_temporal() || of.is_decimal()) {
                *operand = cast(operand.clone(), ast::DataType::Text);
            }
        }
        if is_pattern || type_of(&as_text).is_some() {
            *expr = as_text;
        }
    }
}

/// The operands of `expr` that may have to be text.
fn text_operands(expr: &mut Expr) -> Vec<&mut Expr> {
    use BinaryOperator::{
        PGRegexIMatch, PGRegexMatch, PGRegexNotIMatch, PGRegexNotMatch, StringConcat,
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
