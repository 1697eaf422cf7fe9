//! Values bound to `$name`.

use std::collections::BTreeMap;

use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::lit;
use sqlparser::ast::{
    BinaryOperator, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Spanned,
    Value, ValueWithSpan,
};
use sqlparser::tokenizer::Span;

use super::Planner;
use super::columns::Columns;
use super::scope::Scope;
use super::spelling::function_name;
use crate::error::{ErrorKind, did_you_mean, refusal};

#[derive(Debug, Clone, Default)]
pub(crate) struct Parameters(BTreeMap<String, ScalarValue>);

impl Parameters {
    pub fn bind(&mut self, name: &str, value: ScalarValue) {
        self.0.insert(name.strip_prefix('$').unwrap_or(name).to_owned(), value);
    }

    /// The value of a placeholder, `$` included.
    pub(super) fn get(&self, placeholder: &str, span: Span) -> Result<&ScalarValue> {
        let name = placeholder.strip_prefix('$').unwrap_or(placeholder);
        self.0.get(name).ok_or_else(|| {
            let hint = did_you_mean(name, self.0.keys().map(String::as_str));
            let message = format!("no value was given for the parameter {placeholder}{hint}");
            refusal(ErrorKind::Plan, message, span)
        })
    }
}

impl Planner<'_> {
    /// Binds `expr` now if it is a parameter, reading text as the number or boolean that it spells.
    pub(super) fn bind_as_typed(&self, expr: &mut Expr) -> Result<()> {
        if let Some(value) = self.parameter(expr)? {
            let value = reading(value).unwrap_or_else(|| value.clone());
            *expr = self.context.planned.expr(lit(value), expr.span());
        }
        Ok(())
    }

    pub(super) fn parameter(&self, expr: &Expr) -> Result<Option<&ScalarValue>> {
        match expr {
            Expr::Value(ValueWithSpan { value: Value::Placeholder(name), span }) => {
                self.parameters.get(name, *span).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// Writes a parameter as a string, for the places where DataFusion takes only a literal.
    pub(super) fn bind_as_literal(&self, expr: &mut Expr) -> Result<()> {
        if let Some(value) = self.parameter(expr)? {
            let literal = match reading(value).as_ref().unwrap_or(value) {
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
    /// stand-in and reading.
    pub(super) fn retype(
        &self,
        expr: &Expr,
        texts: Vec<(Expr, ScalarValue)>,
        columns: &Columns,
        scope: &Scope,
    ) {
        let type_of = |expr: &Expr| self.type_of(expr, columns, scope).ok();
        let typed = |expr| type_of(expr).is_some_and(|t| t.is_numeric() || t == DataType::Boolean);
        let compared = peers(expr).into_iter().any(typed);
        let planned = &self.context.planned;
        let mut replaced = Vec::new();
        // A function's numbers tend to follow its text, so start from the end.
        for (stand_in, reading) in texts.into_iter().rev() {
            if !compared && type_of(expr).is_some() {
                return;
            }
            replaced.extend(planned.replace(&stand_in, lit(reading)).map(|text| (stand_in, text)));
        }
        // What cannot be typed either way involves an alias or a lambda parameter. DataFusion
        // compares those with text as it should, but does no arithmetic on it.
        if !compared && type_of(expr).is_none() && !is_arithmetic(expr) {
            for (stand_in, text) in replaced {
                planned.replace(&stand_in, text);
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
    use BinaryOperator::{Divide, Minus, Modulo, Multiply, Plus};
    matches!(expr, Expr::BinaryOp { op: Plus | Minus | Multiply | Divide | Modulo, .. })
}

/// The number or boolean that a text value spells, for a place that has no use for text.
pub(super) fn reading(value: &ScalarValue) -> Option<ScalarValue> {
    let text = value.try_as_str()??.trim();
    let float = || text.parse::<f64>().ok().filter(|number| number.is_finite());
    whole_number(text)
        .or_else(|| float().map(ScalarValue::from))
        .or_else(|| text.to_ascii_lowercase().parse::<bool>().ok().map(ScalarValue::from))
}

/// An integer of up to 38 digits, in the first type that keeps them all.
pub(super) fn whole_number(text: &str) -> Option<ScalarValue> {
    let number: i128 = text.parse().ok()?;
    let digits = number.unsigned_abs().checked_ilog10().unwrap_or(0) as u8 + 1;
    let small = i64::try_from(number).map(ScalarValue::from);
    let small = small.or_else(|_| u64::try_from(number).map(ScalarValue::from));
    small.or_else(|_| ScalarValue::try_new_decimal128(number, digits, 0)).ok()
}
