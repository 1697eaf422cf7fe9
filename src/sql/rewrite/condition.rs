//! A number where a condition belongs, as in `WHERE in_stock`. It holds unless it is 0.

use sqlparser::ast::{BinaryOperator, Expr, UnaryOperator, Value};

use crate::sql::names::columns::Columns;
use crate::sql::names::scope::Scope;
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// Makes conditions of the bound operands of `expr`, if it is an `AND`, an `OR` or a `NOT`.
    pub(crate) fn bind_logic(&self, expr: &mut Expr, columns: &Columns, scope: &Scope) {
        match expr {
            Expr::BinaryOp { left, op: BinaryOperator::And | BinaryOperator::Or, right } => {
                self.as_condition(left, columns, scope);
                self.as_condition(right, columns, scope);
            }
            Expr::UnaryOp { op: UnaryOperator::Not, expr } => {
                self.as_condition(expr, columns, scope)
            }
            _ => {}
        }
    }

    /// Compares a bound expression with 0, if it is a number.
    pub(crate) fn as_condition(&self, expr: &mut Expr, columns: &Columns, scope: &Scope) {
        if !is_test(expr) && self.type_of(expr, columns, scope).is_ok_and(|it| it.is_numeric()) {
            let number = std::mem::replace(expr, Expr::value(Value::Null));
            *expr = Expr::BinaryOp {
                left: Box::new(Expr::Nested(Box::new(number))),
                op: BinaryOperator::NotEq,
                right: Box::new(Expr::value(Value::Number("0".to_owned(), false))),
            };
        }
    }
}

/// Whether its form shows that it is a condition. Planning each side of a long chain of `AND` would
/// take quadratic time.
fn is_test(mut expr: &Expr) -> bool {
    use BinaryOperator::{And, Eq, Gt, GtEq, Lt, LtEq, NotEq, Or};
    while let Expr::Nested(inner) = expr {
        expr = inner;
    }
    matches!(
        expr,
        Expr::BinaryOp { op: And | Or | Eq | NotEq | Lt | LtEq | Gt | GtEq, .. }
            | Expr::UnaryOp { op: UnaryOperator::Not, .. }
            | Expr::Between { .. }
            | Expr::InList { .. }
            | Expr::IsNull(_)
            | Expr::IsNotNull(_)
            | Expr::Like { .. }
    )
}
