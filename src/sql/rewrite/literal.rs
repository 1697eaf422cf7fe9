//! Numbers with more digits than DataFusion's literals keep.

use datafusion::logical_expr::lit;
use sqlparser::ast::{Expr, Spanned, UnaryOperator, Value, ValueWithSpan};

use crate::optimizer::types::float_literal;
use crate::sql::parameters::whole_number;
use crate::sql::planner::Planner;

/// No shorter number loses a digit as a BIGINT or as a DOUBLE.
const SAFE_LENGTH: usize = 15;

impl Planner<'_> {
    /// Plans `expr` now if it is a literal that DataFusion would round.
    pub(crate) fn bind_long_number(&self, expr: &mut Expr) {
        let (sign, unsigned) = match &*expr {
            Expr::UnaryOp { op: UnaryOperator::Minus, expr } => ("-", &**expr),
            other => ("", other),
        };
        let text = match unsigned {
            Expr::Value(ValueWithSpan { value: Value::Number(digits, _), .. })
                if digits.len() > SAFE_LENGTH =>
            {
                format!("{sign}{}", digits.replace('_', ""))
            }
            _ => return,
        };
        let number = match text.parse::<i64>() {
            Ok(_) => None,
            Err(_) => whole_number(&text).map(lit).or_else(|| float_literal(&text)),
        };
        if let Some(number) = number {
            *expr = self.context.planned.expr(number, expr.span());
        }
    }
}
