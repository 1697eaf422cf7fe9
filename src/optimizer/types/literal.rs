//! A literal with a point is a DOUBLE, but where it meets a decimal or an integer its digits count.

use arrow::datatypes::{DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType, i256};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{BinaryExpr, Expr, lit};

use super::marker::Marker;
use super::typer::{Operand, Typer};
use crate::optimizer::arithmetic::digits;

/// Every decimal of up to this many digits has a DOUBLE of its own.
const DOUBLE_DIGITS: u8 = 15;

/// A literal with more digits than this on either side of its point is too large or too small to
/// do decimal arithmetic with.
const MOST_OPERAND_DIGITS: i16 = 20;

/// The DOUBLE that `text` spells, if it lacks some of the digits. It keeps them for later.
pub(crate) fn float_literal(text: &str) -> Option<Expr> {
    let (float, written) = (text.parse::<f64>().ok()?, decimal(text)?);
    (Some(&written) != of_float(float).as_ref())
        .then(|| Marker::Digits.call(lit(float), lit(written), DataType::Float64))
}

/// The DOUBLE that a parameter spells. Arithmetic with a decimal makes a decimal of it.
pub(crate) fn text_operand(text: &str) -> Option<Expr> {
    let (float, written) = (text.parse::<f64>().ok()?, decimal(text)?);
    Some(Marker::Text.call(lit(float), lit(written), DataType::Float64))
}

pub(super) fn is_operand(decimal: &DataType) -> bool {
    digits(decimal).is_some_and(|(whole, places)| whole.max(places) <= MOST_OPERAND_DIGITS)
}

/// A number such as `-12.50` or `1e-3`, in the narrowest decimal type that holds it.
fn decimal(text: &str) -> Option<ScalarValue> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let sign = if mantissa.starts_with('-') { "-" } else { "" };
    let unsigned = mantissa.trim_start_matches(['-', '+']);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let all = format!("{whole}{fraction}");
    let (all, exponent) = (all.trim_start_matches('0'), exponent.parse::<i16>().ok()?);
    let significant = all.trim_end_matches('0');
    if significant.is_empty() {
        return Some(ScalarValue::Decimal128(Some(0), 1, 0));
    }
    let zeros =
        (all.len() - significant.len()) as i64 + i64::from(exponent) - fraction.len() as i64;
    let (zeros, places) = (zeros.max(0) as usize, i8::try_from((-zeros).max(0)).ok()?);
    let precision = u8::try_from((significant.len() + zeros).max(places as usize)).ok()?;
    let value = i256::from_string(&format!("{sign}{significant}{}", "0".repeat(zeros)))?;
    match precision {
        ..=DECIMAL128_MAX_PRECISION => {
            Some(ScalarValue::Decimal128(value.to_i128(), precision, places))
        }
        _ if precision > DECIMAL256_MAX_PRECISION => None,
        _ => Some(ScalarValue::Decimal256(Some(value), precision, places)),
    }
}

/// The shortest decimal that reads as this DOUBLE.
fn of_float(float: f64) -> Option<ScalarValue> {
    float.is_finite().then(|| decimal(&format!("{float:e}")))?
}

/// The decimal that a DOUBLE literal was written as.
pub(super) fn written(expr: &Expr) -> Option<Operand> {
    let value = match (expr, Marker::of(expr)) {
        (Expr::Literal(ScalarValue::Float64(Some(float)), _), _) => of_float(*float)?,
        (_, Some((Marker::Digits | Marker::Text, _, digits, _))) => digits.as_literal()?.clone(),
        (Expr::Alias(alias), _) => return written(&alias.expr),
        _ => return None,
    };
    Some(Operand { data_type: value.data_type(), expr: lit(value) })
}

/// The digits of a literal that has more than a DOUBLE keeps.
pub(crate) fn long_digits(expr: &Expr) -> Option<ScalarValue> {
    match Marker::of(expr)? {
        (Marker::Digits, _, digits, _) => digits.as_literal().cloned(),
        _ => None,
    }
}

/// Whether an integer could compare otherwise with a literal's digits than with its DOUBLE.
pub(super) fn is_long(literal: &Operand) -> bool {
    !matches!(literal.data_type, DataType::Decimal128(..=DOUBLE_DIGITS, _))
}

impl Typer<'_> {
    /// A DOUBLE as a decimal, if it is arithmetic in which only literals are DOUBLEs.
    pub fn as_decimal(&self, float: &Expr) -> Option<Operand> {
        written(float).or_else(|| self.exact_arithmetic(float))
    }

    /// `value` as a decimal, if it is arithmetic on a text parameter and meets the decimal `other`.
    pub fn text_as_decimal(&self, value: Operand, other: &DataType) -> Operand {
        let is_text = |part: &Expr| Ok(matches!(Marker::of(part), Some((Marker::Text, ..))));
        let meets = other.is_decimal() && value.data_type == DataType::Float64;
        let has_text = meets && value.expr.exists(is_text).unwrap_or(false);
        has_text.then(|| self.exact_arithmetic(&value.expr)).flatten().unwrap_or(value)
    }

    #[recursive::recursive]
    fn exact_arithmetic(&self, expr: &Expr) -> Option<Operand> {
        let exact = match (expr, written(expr)) {
            (_, Some(literal)) => Some(literal).filter(|literal| is_operand(&literal.data_type))?,
            (Expr::BinaryExpr(BinaryExpr { left, op, right }), _)
                if op.is_numerical_operators() =>
            {
                let (left, right) = (self.exact_arithmetic(left)?, self.exact_arithmetic(right)?);
                self.arithmetic(left, *op, right).ok()?
            }
            (Expr::Negative(inner), _) => {
                let Operand { expr, data_type } = self.exact_arithmetic(inner)?;
                Operand { expr: Expr::Negative(Box::new(expr)), data_type }
            }
            (Expr::Alias(alias), _) => self.exact_arithmetic(&alias.expr)?,
            _ => self.operand(expr.clone()),
        };
        digits(&exact.data_type).map(|_| exact)
    }
}
