//! The interval literals that DataFusion would refuse or misread.

use datafusion::common::Result;
use sqlparser::ast::{
    BinaryOperator, DateTimeField, Expr, Interval, Spanned, UnaryOperator, Value,
};

use crate::optimizer::time::parse_interval;
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// Prepares `expr` if it is an interval, or the negation of one.
    pub(crate) fn bind_interval(&self, expr: &mut Expr) -> Result<()> {
        let unsigned = match &mut *expr {
            Expr::UnaryOp { op: UnaryOperator::Minus, expr } => &mut **expr,
            other => other,
        };
        if let Expr::Interval(interval) = unsigned {
            self.bind_as_literal(&mut interval.value)?;
            respell(expr);
        }
        Ok(())
    }
}

/// Respells `expr` if it is such a literal. DataFusion negates only the first part of
/// `-INTERVAL '1 day 2 hours'`, and keeps the half of `INTERVAL '1.5' DAY`.
fn respell(expr: &mut Expr) {
    let (is_negated, literal) = match &*expr {
        Expr::UnaryOp { op: UnaryOperator::Minus, expr } => (true, &**expr),
        other => (false, other),
    };
    let Expr::Interval(
        literal @ Interval {
            value,
            leading_field: unit,
            leading_precision: None,
            last_field: None,
            fractional_seconds_precision: None,
        },
    ) = literal
    else {
        return;
    };
    let with_text = |text: String, unit: Option<DateTimeField>| {
        let value = Box::new(Expr::Value(Value::SingleQuotedString(text).with_span(value.span())));
        Expr::Interval(Interval { value, leading_field: unit, ..literal.clone() })
    };
    let written = match &**value {
        Expr::Value(value) => match &value.value {
            Value::SingleQuotedString(text) | Value::Number(text, _) => text,
            _ => return,
        },
        Expr::Nested(_) if unit.is_some() => {
            let one = with_text(if is_negated { "-1" } else { "1" }.to_owned(), unit.clone());
            let (left, op, right) = (value.clone(), BinaryOperator::Multiply, Box::new(one));
            *expr = Expr::Nested(Box::new(Expr::BinaryOp { left, op, right }));
            return;
        }
        _ => return,
    };
    let count = match (unit, written.split_once('.')) {
        (Some(unit), Some((whole, _))) if is_whole(unit) && written.parse::<f64>().is_ok() => {
            whole.parse::<i64>().unwrap_or(0).to_string()
        }
        _ => written.clone(),
    };
    let text = unit.as_ref().map_or(count.clone(), |unit| format!("{count} {unit}"));
    let text = text.to_ascii_lowercase();
    let is_plain = ![":", "@", "ago", "quarter"].iter().any(|sign| text.contains(sign));
    if is_plain && !is_negated && count == *written {
        return;
    }
    let interval = parse_interval(&text).ok();
    if let Some(it) = if is_negated { interval.and_then(|it| it.checked_neg()) } else { interval } {
        let text = format!("{} months {} days {} nanoseconds", it.months, it.days, it.nanoseconds);
        *expr = with_text(text, None);
    }
}

/// Whether DuckDB and PostgreSQL drop a fraction of this unit where it follows the quotes.
fn is_whole(unit: &DateTimeField) -> bool {
    use DateTimeField::{Day, Days, Hour, Hours, Minute, Minutes, Month, Months, Year, Years};
    matches!(unit, Year | Years | Month | Months | Day | Days | Hour | Hours | Minute | Minutes)
}
