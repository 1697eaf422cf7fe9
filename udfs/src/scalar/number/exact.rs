//! Rounding to even, dividing decimals and counting choices, with every digit right.

use std::sync::Arc;

use arrow::array::{ArrayRef, Decimal128Array};
use arrow::datatypes::{DataType, i256};
use datafusion::common::{DataFusionError, Result, ScalarValue, plan_err};
use datafusion::logical_expr::{Expr, cast, lit};

use crate::define::Type::{Any, Double, Integer};
use crate::define::{Arguments, Call, Definition, define};

const MOST_DIGITS: u8 = 38;

pub(super) const ROUND_DOUBLE: Definition =
    define("round_even:double(x, places)").kernel(&[Double, Integer], Double, round_double);

/// The last argument of each of these two is the places of the result.
pub(super) const ROUND_DECIMAL: Definition = define("round_even:decimal(x, places, kept)")
    .kernel(&[Any, Integer], Any, round_decimal)
    .returning(|args| {
        let ((digits, _), kept) = digits_of(&args.types[0])
            .zip(literal_integer(args, 2))
            .ok_or_else(|| args.mismatch())?;
        Ok(DataType::Decimal128(MOST_DIGITS.min(digits + 1), kept as i8))
    });

pub(super) const QUOTIENT: Definition = define("decimal_division:exact(a, b, places)")
    .kernel(&[Any, Any, Integer], Any, quotient)
    .returning(|args| match literal_integer(args, 2) {
        Some(places @ 0..=38) => Ok(DataType::Decimal128(MOST_DIGITS, places as i8)),
        _ => plan_err!("the places of decimal_division must be a constant from 0 to 38"),
    });

fn literal_integer(args: &Arguments, at: usize) -> Option<i64> {
    args.literal(at)?.cast_to(&DataType::Int64).ok()?.try_into().ok()
}

/// The digits and the places of the decimal type that holds this one's values.
fn digits_of(data_type: &DataType) -> Option<(u8, i8)> {
    match *data_type {
        DataType::Decimal32(digits, places)
        | DataType::Decimal64(digits, places)
        | DataType::Decimal128(digits, places) => Some((digits, places)),
        _ => (data_type.is_integer() || data_type.is_null()).then_some((20, 0)),
    }
}

/// An argument as a decimal, with its digits and places. A literal such as `2.45` has those written.
fn as_decimal(args: &Arguments, at: usize) -> Option<(Expr, u8, i8)> {
    if let Some(ScalarValue::Float64(Some(value))) = args.literal(at) {
        let written = value.to_string();
        let places = written.split_once('.').map_or(0, |(_, fraction)| fraction.len());
        let digits = written.chars().filter(char::is_ascii_digit).count();
        let count =
            written.replace('.', "").parse().ok().filter(|_| digits < MOST_DIGITS.into())?;
        let (digits, places) = (digits as u8, places as i8);
        return Some((lit(ScalarValue::Decimal128(Some(count), digits, places)), digits, places));
    }
    let (digits, places) = digits_of(&args.types[at])?;
    Some((cast(args.get(at), DataType::Decimal128(digits, places)), digits, places))
}

pub(super) fn round_even(args: &Arguments) -> Result<Expr> {
    let places = args.exprs.get(1).cloned().unwrap_or_else(|| lit(0_i64));
    let Some((decimal, _, own)) = as_decimal(args, 0) else {
        return Ok(ROUND_DOUBLE.call(vec![args.get(0), places]));
    };
    let asked = if args.len() == 1 { Some(0) } else { literal_integer(args, 1) };
    let kept = asked.unwrap_or(i64::MAX).max(0).min(own.into());
    let rounded = ROUND_DECIMAL.call(vec![decimal, places, lit(kept)]);
    Ok(if args.types[0].is_integer() { cast(rounded, args.types[0].clone()) } else { rounded })
}

pub(super) fn decimal_division(args: &Arguments) -> Result<Expr> {
    let ((a, _, places), (b, digits, _)) =
        as_decimal(args, 0).zip(as_decimal(args, 1)).ok_or_else(|| args.mismatch())?;
    let digits = if args.types[1].is_integer() { 10 } else { i64::from(digits) };
    let enough = (i64::from(places) + digits + 1).clamp(6, 20);
    Ok(QUOTIENT.call(vec![a, b, args.exprs.get(2).cloned().unwrap_or_else(|| lit(enough))]))
}

fn round_double(call: &Call) -> Result<ArrayRef> {
    let (numbers, places) = (call.double(0), call.integer(1));
    call.doubles(|row| {
        let (value, places) = (numbers.value(row), places.value(row).clamp(-400, 400) as i32);
        let factor = 10_f64.powi(places.abs());
        let scaled = if places < 0 { value / factor } else { value * factor };
        // Scaling may have rounded the value to a half that it is not.
        let lost = if places < 0 {
            (-scaled).mul_add(factor, value)
        } else {
            value.mul_add(factor, -scaled)
        };
        let whole = match scaled.fract().abs() == 0.5 && lost != 0.0 {
            true => scaled + 0.5_f64.copysign(lost),
            false => scaled.round_ties_even(),
        };
        Ok(Some(match if places < 0 { whole * factor } else { whole / factor } {
            rounded if rounded.is_finite() => rounded,
            _ if whole == 0.0 => 0.0,
            _ => value,
        }))
    })
}

fn places_of(data_type: &DataType) -> i64 {
    digits_of(data_type).map_or(0, |(_, places)| places.into())
}

fn power_of_ten(exponent: i64) -> Option<i256> {
    i256::from_i128(10).checked_pow(exponent.try_into().ok()?)
}

/// `a / b`, with a half going to the even neighbour.
fn divide(a: i256, b: i256) -> Option<i256> {
    let (whole, rest) = (a.checked_div(b)?, a.checked_rem(b)?.wrapping_abs());
    let (other, is_odd) = (b.wrapping_abs() - rest, whole.as_i128() % 2 != 0);
    let goes_away = rest > other || (rest == other && is_odd);
    Some(if goes_away { whole + a.signum() * b.signum() } else { whole })
}

/// The result from each row's count of its last place, which is `None` if that is out of range.
fn decimals(call: &Call, each: &dyn Fn(usize) -> Result<Option<i256>>) -> Result<ArrayRef> {
    let most = 10_i128.pow(MOST_DIGITS.into());
    let overflow =
        || call.error(format_args!("overflow: the result has more than {MOST_DIGITS} digits"));
    let checked = |row| {
        each(row)?
            .and_then(i256::to_i128)
            .filter(|it| (1 - most..most).contains(it))
            .ok_or_else(overflow)
    };
    let values = (0..call.rows).map(|row| call.is_wanted(row).then(|| checked(row)).transpose());
    let values = values.collect::<Result<Decimal128Array, DataFusionError>>()?;
    Ok(Arc::new(values.with_data_type(call.result.clone())))
}

fn round_decimal(call: &Call) -> Result<ArrayRef> {
    let (numbers, places) = (call.decimal(0), call.integer(1));
    let (own, kept) = (places_of(call.args[0].data_type()), places_of(call.result));
    decimals(call, &|row| {
        let places = places.value(row).clamp(own - 40, own);
        let rounded =
            power_of_ten(own - places).and_then(|step| divide(numbers.value(row).into(), step));
        Ok(rounded.and_then(|rounded| rounded.checked_mul(power_of_ten(kept - places)?)))
    })
}

fn quotient(call: &Call) -> Result<ArrayRef> {
    let (a, b) = (call.decimal(0), call.decimal(1));
    let shift = places_of(call.result) + places_of(call.args[1].data_type())
        - places_of(call.args[0].data_type());
    let scaled =
        |count: i128, shift: i64| i256::from(count).checked_mul(power_of_ten(shift.max(0))?);
    decimals(call, &|row| match b.value(row) {
        0 => Err(call.error("division by zero")),
        b => Ok(scaled(a.value(row), shift).zip(scaled(b, -shift)).and_then(|(a, b)| divide(a, b))),
    })
}

pub(super) fn binom(call: &Call) -> Result<ArrayRef> {
    let (totals, chosen) = (call.integer(0), call.integer(1));
    decimals(call, &|row| match (totals.value(row), chosen.value(row)) {
        (..0, _) | (_, ..0) => Err(call.error("the numbers cannot be negative")),
        (n, k) if k > n => Ok(Some(i256::ZERO)),
        // The product at least doubles in each step, so an overflow ends a long loop early.
        (n, k) => Ok((0..k.min(n - k)).try_fold(i256::ONE, |ways, step| {
            ways.checked_mul((n - step).into())?.checked_div((step + 1).into())
        })),
    })
}
