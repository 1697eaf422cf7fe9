//! `round` and `trunc` of a DOUBLE to a number of places. DataFusion's give an infinity or NaN where
//! the value times the power of ten overflows.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array};
use arrow::compute::binary;
use arrow::datatypes::{Float64Type, Int32Type};
use datafusion::common::{Result, ScalarValue};

use crate::optimizer::kernel::{Call, Kernel};

/// Both take a DOUBLE and an INT.
pub(in crate::optimizer) const ROUND: Kernel =
    Kernel::new("round_double", |call| run(call, f64::round));
pub(in crate::optimizer) const TRUNC: Kernel =
    Kernel::new("trunc_double", |call| run(call, f64::trunc));

fn run(call: &Call, to_whole: impl Fn(f64) -> f64) -> Result<ArrayRef> {
    let one = |value: f64, factor: f64| match to_whole(value * factor) / factor {
        rounded if rounded.is_finite() => rounded,
        _ if factor == 0.0 && value.is_finite() => 0.0,
        _ => value,
    };
    let values = call.column(0)?;
    let values = values.as_primitive::<Float64Type>();
    let rounded: Float64Array = match call.constant(1) {
        Some(ScalarValue::Int32(Some(places))) => {
            let factor = 10_f64.powi(*places);
            values.unary(|value| one(value, factor))
        }
        _ => {
            let places = call.column(1)?;
            let places = places.as_primitive::<Int32Type>();
            binary(values, places, |value, places| one(value, 10_f64.powi(places)))?
        }
    };
    Ok(Arc::new(rounded))
}
