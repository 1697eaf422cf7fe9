//! Numbers with more digits than DataFusion's literals keep.

use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::lit;
use sqlparser::ast::{Expr, Spanned, UnaryOperator, Value, ValueWithSpan};

use crate::optimizer::types::{float_literal, long_digits};
use crate::sql::names::columns::Columns;
use crate::sql::names::scope::Scope;
use crate::sql::parameters::whole_number;
use crate::sql::planner::Planner;

/// No shorter number loses a digit as a BIGINT or as a DOUBLE.
const SAFE_LENGTH: usize = 15;

impl Planner<'_> {
    /// The value of a constant. A literal with more digits than a DOUBLE keeps is a decimal.
    pub(crate) fn constant_with_digits(&self, expr: Expr) -> Result<ScalarValue> {
        let (span, planned) =
            (expr.span(), self.expr(expr, &Columns::default(), &Scope::default())?);
        long_digits(&planned).map_or_else(|| self.context.constant(planned, span), Ok)
    }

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
            // Its digits alone are too many for a BIGINT.
            Ok(i64::MIN) => Some(lit(i64::MIN)),
            Ok(_) => None,
            Err(_) => whole_number(&text).map(lit).or_else(|| float_literal(&text)),
        };
        if let Some(number) = number {
            *expr = self.context.planned.expr(number, expr.span());
        }
    }
}
