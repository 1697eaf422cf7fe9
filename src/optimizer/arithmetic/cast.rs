//! Casts of numbers as functions.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Float64Array, StringViewArray};
use arrow::compute::kernels::zip::zip;
use arrow::compute::{CastOptions, cast, cast_with_options, is_null, nullif};
use arrow::datatypes::{DataType, Decimal128Type, Float32Type, Float64Type, Int64Type, UInt64Type};
use datafusion::common::Result;

use super::number_text::plain_number;
use super::overflow::overflow;
use super::rounded::digits;
use crate::error::type_name::value_type;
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

fn convert(call: &Call, safe: bool) -> Result<ArrayRef> {
    let values = call.column(0)?;
    let options = CastOptions { safe, ..CastOptions::default() };
    if value_type(values.data_type()).is_string() {
        return from_text(&values, call.result, &options);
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

/// Only the texts that Arrow cannot read are looked at a second time.
fn from_text(texts: &ArrayRef, to: &DataType, options: &CastOptions) -> Result<ArrayRef> {
    let numbers = cast(texts, to)?;
    if numbers.null_count() == texts.logical_null_count() {
        return Ok(numbers);
    }
    let texts = cast(texts, &DataType::Utf8View)?;
    let unread = |(row, text): (usize, Option<&str>)| {
        let text = text.filter(|_| numbers.is_null(row))?;
        plain_number(text, to).or_else(|| (!options.safe).then(|| text.to_owned()))
    };
    let unread: StringViewArray = texts.as_string_view().iter().enumerate().map(unread).collect();
    Ok(zip(&is_null(&numbers)?, &cast_with_options(&unread, to, options)?, &numbers)?)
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
