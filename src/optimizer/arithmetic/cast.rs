//! Casts of numbers as functions.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, Float64Array, StringViewArray};
use arrow::compute::{CastOptions, cast, cast_with_options, nullif};
use arrow::datatypes::{DataType, Decimal128Type, Float32Type, Float64Type, Int64Type, UInt64Type};
use datafusion::common::Result;

use super::overflow::overflow;
use super::rounded::digits;
use crate::error::{Error, ErrorKind};
use crate::optimizer::kernel::{Call, Kernel};

/// Arrow's cast under another name. DataFusion would move a `CAST` over to the constant that it is
/// compared with, though it may round or fail.
pub(in crate::optimizer) const CAST: Kernel =
    Kernel::new("lossy_cast", |call| convert(call, false));

pub(in crate::optimizer) const TRY_CAST: Kernel =
    Kernel::new("lossy_try_cast", |call| convert(call, true)).making_nulls();

/// A 64-bit integer as a DOUBLE, or an error that ends in [`NEEDS_DECIMAL`].
pub(in crate::optimizer) const TO_EXACT_DOUBLE: Kernel =
    Kernel::new("integer_to_double", to_exact_double);

pub(crate) const NEEDS_DECIMAL: &str = "has more digits than a DOUBLE; cast it to DECIMAL(38, 0)";

/// The DOUBLE nearest to a Decimal128. Arrow rounds twice, so that with 18 places 1234.56 can come
/// out as 1234.5599999999999.
pub(in crate::optimizer) const TO_DOUBLE: Kernel = Kernel::new("decimal_to_double", to_double);

/// Up to here a DOUBLE holds every integer, and every power of ten.
const EXACT_INTEGER: u128 = 1 << 53;
const EXACT_POWER: u32 = 22;

/// Up to this power of five, a 128-bit dividend leaves a quotient with bits to spare for rounding.
const WIDEST_POWER: u32 = 30;

/// Beyond this exponent, a number is too large for any decimal or rounds to zero.
const GREATEST_EXPONENT: i64 = 200;

fn convert(call: &Call, safe: bool) -> Result<ArrayRef> {
    let mut values = call.column(0)?;
    let options = CastOptions { safe, ..CastOptions::default() };
    if values.data_type().is_string() {
        // Arrow reads no exponent in a decimal.
        if let Ok(decimals) =
            cast_with_options(&values, call.result, &CastOptions { safe: false, ..options.clone() })
        {
            return Ok(decimals);
        }
        let texts = cast(&values, &DataType::Utf8View)?;
        let plain = |text: &str| without_exponent(text.trim()).unwrap_or_else(|| text.to_owned());
        let texts = texts.as_string_view().iter().map(|text| text.map(plain));
        values = Arc::new(texts.collect::<StringViewArray>());
    }
    let converted = cast_with_options(&values, call.result, &options)?;
    let Some((wide, narrow)) =
        values.as_primitive_opt::<Float64Type>().zip(converted.as_primitive_opt::<Float32Type>())
    else {
        return Ok(converted);
    };
    // Arrow makes an infinity of a DOUBLE that is too large for a REAL.
    let is_lost = BooleanArray::from_binary(wide, narrow, |a, b| a.is_finite() && b.is_infinite());
    match is_lost.iter().position(|is_lost| is_lost == Some(true)) {
        None => Ok(converted),
        Some(_) if safe => Ok(nullif(&converted, &is_lost)?),
        Some(row) => Err(overflow(format_args!("{:e}", wide.value(row)), call.result)),
    }
}

/// `1.5e3` as `1500.0`, or with more zeros.
fn without_exponent(text: &str) -> Option<String> {
    let (mantissa, exponent) = text.split_once(['e', 'E'])?;
    let unsigned = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let exponent = exponent.parse::<i64>().ok()?.clamp(-GREATEST_EXPONENT, GREATEST_EXPONENT);
    let digits = format!("{whole}{fraction}");
    if digits.is_empty() || !digits.bytes().all(|digit| digit.is_ascii_digit()) {
        return None;
    }
    let zeros = "0".repeat(exponent.unsigned_abs() as usize);
    let (mut plain, point) = match exponent < 0 {
        true => (zeros + &digits, whole.len()),
        false => (digits + &zeros, whole.len() + exponent as usize),
    };
    plain.insert(point, '.');
    Some(format!("{}0{}", &mantissa[..mantissa.len() - unsigned.len()], plain))
}

fn to_exact_double(call: &Call) -> Result<ArrayRef> {
    let integers = call.column(0)?;
    let exact = |value: i128, double: f64| {
        let is_exact = value.unsigned_abs() <= EXACT_INTEGER || double as i128 == value;
        if is_exact { Ok(double) } else { Err(value) }
    };
    let doubles: Result<Float64Array, _> = match integers.as_primitive_opt::<Int64Type>() {
        Some(signed) => signed.try_unary(|value| exact(value.into(), value as f64)),
        None => {
            let unsigned = integers.as_primitive::<UInt64Type>();
            unsigned.try_unary(|value| exact(value.into(), value as f64))
        }
    };
    let too_long =
        |value| Error::new(ErrorKind::Overflow, format!("overflow: {value} {NEEDS_DECIMAL}"));
    Ok(Arc::new(doubles.map_err(too_long)?))
}

fn to_double(call: &Call) -> Result<ArrayRef> {
    let decimals = call.column(0)?;
    let places = digits(decimals.data_type()).and_then(|(_, places)| u32::try_from(places).ok());
    let (Some(decimals), Some(places)) = (decimals.as_primitive_opt::<Decimal128Type>(), places)
    else {
        return Ok(cast(&decimals, &DataType::Float64)?);
    };
    let (ten, five) = (10_u128.pow(places) as f64, 5_u128.pow(places));
    let doubles: Float64Array = decimals.unary(|value| {
        let size = value.unsigned_abs();
        if size <= EXACT_INTEGER && places <= EXACT_POWER {
            return value as i64 as f64 / ten;
        } else if places > WIDEST_POWER || size == 0 {
            return format!("{value}e-{places}").parse().unwrap_or(f64::NAN);
        }
        // A remainder sets the last bit, which tips a quotient that seems to lie halfway.
        let shift = size.leading_zeros();
        let quotient = ((size << shift) / five) | u128::from((size << shift) % five != 0);
        quotient as f64 * 0.5_f64.powi((shift + places) as i32) * value.signum() as f64
    });
    Ok(Arc::new(doubles))
}
