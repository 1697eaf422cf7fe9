//! `$name` as a literal of the type that its place asks for.

use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::lit;
use sqlparser::ast::{
    BinaryOperator, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Spanned,
    Value, ValueWithSpan,
};

use crate::optimizer::types::{float_literal, text_operand};
use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::function_name;
use crate::sql::names::scope::Scope;
use crate::sql::parameters::parse_text;
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// Binds `expr` now if it is a parameter, reading text as the number or boolean that it spells.
    pub(crate) fn bind_as_typed(&self, expr: &mut Expr) -> Result<()> {
        if let Some(value) = self.parameter(expr)? {
            let value = parse_text(value).unwrap_or_else(|| value.clone());
            *expr = self.context.planned.expr(lit(value), expr.span());
        }
        Ok(())
    }

    pub(crate) fn parameter(&self, expr: &Expr) -> Result<Option<&ScalarValue>> {
        match expr {
            Expr::Value(ValueWithSpan { value: Value::Placeholder(name), span }) => {
                self.parameters.get(name, *span).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// Writes a parameter as a string, for the places where DataFusion takes only a literal.
    pub(crate) fn bind_as_literal(&self, expr: &mut Expr) -> Result<()> {
        if let Some(value) = self.parameter(expr)? {
            let literal = match parse_text(value).as_ref().unwrap_or(value) {
                number if number.data_type().is_numeric() => {
                    Value::Number(number.to_string(), false)
                }
                other => Value::SingleQuotedString(other.to_string()),
            };
            *expr = Expr::Value(literal.with_span(expr.span()));
        }
        Ok(())
    }

    /// Gives the text parameters among the operands of `expr` their other reading, where they are
    /// compared with a number or a boolean, or `expr` cannot take text. `texts` holds each one's
    /// placeholder and reading. A number keeps its digits, and in arithmetic with a decimal is one.
    pub(crate) fn retype(
        &self,
        expr: &Expr,
        texts: Vec<(Expr, ScalarValue)>,
        columns: &Columns,
        scope: &Scope,
    ) {
        let type_of = |expr: &Expr| self.type_of(expr, columns, scope).ok();
        let typed = |expr| type_of(expr).is_some_and(|t| t.is_numeric() || t == DataType::Boolean);
        let compared = peers(expr).into_iter().any(typed);
        let is_operand = is_arithmetic(expr) || matches!(expr, Expr::UnaryOp { .. });
        let with_digits = if is_operand { text_operand } else { float_literal };
        let planned = &self.context.planned;
        let mut replaced = Vec::new();
        // A function's numbers tend to follow its text, so start from the end.
        for (placeholder, parsed) in texts.into_iter().rev() {
            if !compared && type_of(expr).is_some() {
                return;
            }
            let is_float = parsed.data_type().is_floating();
            let Some(text) = planned.replace(&placeholder, lit(parsed)) else { continue };
            let digits = text.as_literal().and_then(|text| text.try_as_str()?).filter(|_| is_float);
            if let Some(number) = digits.and_then(|digits| with_digits(digits.trim())) {
                planned.replace(&placeholder, number);
            }
            replaced.push((placeholder, text));
        }
        // What cannot be typed either way involves an alias or a lambda parameter. DataFusion
        // compares those with text as it should, but does no arithmetic on it.
        if !compared && type_of(expr).is_none() && !is_arithmetic(expr) {
            for (placeholder, text) in replaced {
                planned.replace(&placeholder, text);
            }
        }
    }
}

/// The operands of `expr` that must share a type.
fn peers(expr: &Expr) -> Vec<&Expr> {
    const CHOOSERS: &[&str] = &["coalesce", "greatest", "ifnull", "least", "nullif", "nvl"];
    match expr {
        Expr::BinaryOp { op: BinaryOperator::StringConcat, .. } => Vec::new(),
        Expr::BinaryOp { left, right, .. }
        | Expr::IsDistinctFrom(left, right)
        | Expr::IsNotDistinctFrom(left, right) => vec![left, right],
        Expr::Between { expr, low, high, .. } => vec![expr, low, high],
        Expr::InList { expr, .. } => vec![expr],
        Expr::Function(call @ Function { args: FunctionArguments::List(list), .. })
            if CHOOSERS.contains(&&*function_name(call)) =>
        {
            let args = list.args.iter().filter_map(|arg| match arg {
                FunctionArg::Unnamed(FunctionArgExpr::Expr(arg)) => Some(arg),
                _ => None,
            });
            args.collect()
        }
        _ => Vec::new(),
    }
}

fn is_arithmetic(expr: &Expr) -> bool {
    use BinaryOperator::{Divide, DuckIntegerDivide, Minus, Modulo, Multiply, Plus};
    matches!(
        expr,
        Expr::BinaryOp { op: Plus | Minus | Multiply | Divide | DuckIntegerDivide | Modulo, .. }
    )
}
