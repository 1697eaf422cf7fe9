//! The number that a row draws for a sample with a seed.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, Float64Type, UInt64Type};
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::{Expr, ScalarUDF, lit};

use super::kernel::{Call, Kernel};

const DRAW: Kernel = Kernel::new("sample_draw", draws);

/// A number from 0 to below 1 that looks random, and depends only on the row's `place` and the `seed`.
pub(crate) fn draw(place: Expr, seed: i64) -> Result<Expr> {
    DRAW.call(vec![place, lit(seed)], &DataType::Float64)
}

pub(super) fn hidden_function(name: &str) -> Option<ScalarUDF> {
    Kernel::find(&[DRAW], name)
}

/// The output of the SplitMix64 generator at each place.
fn draws(call: &Call) -> Result<ArrayRef> {
    const STEP: u64 = 0x9e37_79b9_7f4a_7c15;
    let Some(ScalarValue::Int64(Some(seed))) = call.constant(1) else {
        return internal_err!("a sample's seed must be a constant");
    };
    let start = mix(seed.cast_unsigned());
    let draw = |place: u64| {
        let bits = mix(start.wrapping_add(place.wrapping_mul(STEP))) >> (64 - f64::MANTISSA_DIGITS);
        bits as f64 / (1_u64 << f64::MANTISSA_DIGITS) as f64
    };
    Ok(Arc::new(call.column(0)?.as_primitive::<UInt64Type>().unary::<_, Float64Type>(draw)))
}

fn mix(bits: u64) -> u64 {
    let bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}
