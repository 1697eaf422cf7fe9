//! Casts of numbers as functions.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array};
use arrow::compute::{CastOptions, cast, cast_with_options};
use arrow::datatypes::{DataType, Decimal128Type};
use datafusion::common::Result;

use super::rounded::digits;
use crate::optimizer::kernel::{Call, Kernel};

/// Arrow's cast under another name. DataFusion would move a `CAST` over to the constant that it is
/// compared with, though it may round or fail.
pub(in crate::optimizer) const CAST: Kernel = Kernel::new("lossy_cast", |call| {
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    Ok(cast_with_options(&call.column(0)?, call.result, &strict)?)
});

pub(in crate::optimizer) const TRY_CAST: Kernel =
    Kernel::new("lossy_try_cast", |call| Ok(cast(&call.column(0)?, call.result)?)).making_nulls();

/// The DOUBLE nearest to a Decimal128. Arrow rounds twice, so that with 18 places 1234.56 can come
/// out as 1234.5599999999999.
pub(in crate::optimizer) const TO_DOUBLE: Kernel = Kernel::new("decimal_to_double", to_double);

/// Up to here a DOUBLE holds every integer, and every power of ten.
const EXACT_INTEGER: u128 = 1 << 53;
const EXACT_POWER: u32 = 22;

/// Up to this power of five, a 128-bit dividend leaves a quotient with bits to spare for rounding.
const WIDEST_POWER: u32 = 30;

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
