//! `<<` and `>>`. Arrow's drop the bits that overflow, and take the count modulo the width.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, PrimitiveArray, downcast_integer};
use arrow::compute::try_binary;
use arrow::datatypes::ArrowPrimitiveType;
use arrow::error::ArrowError;
use datafusion::common::{Result, internal_err};

use super::overflow::overflow;
use crate::optimizer::kernel::{Call, Kernel};

/// Both take two integers of the result's type.
pub(super) const LEFT: Kernel = Kernel::new("exact_shift_left", |call| run(call, true));
pub(super) const RIGHT: Kernel = Kernel::new("exact_shift_right", |call| run(call, false));

/// No integer is wider, so a greater count changes nothing.
const WIDTH: i128 = 64;

fn run(call: &Call, is_left: bool) -> Result<ArrayRef> {
    macro_rules! shift_of {
        ($type:ty) => {
            shift::<$type>(call, is_left)
        };
    }
    downcast_integer! {
        call.result => (shift_of),
        other => internal_err!("a shift was planned for {other}"),
    }
}

fn shift<T>(call: &Call, is_left: bool) -> Result<ArrayRef>
where
    T: ArrowPrimitiveType<Native: Into<i128> + TryFrom<i128>>,
{
    let (values, counts) = (call.column(0)?, call.column(1)?);
    let one = |value: T::Native, count: T::Native| {
        let (value, count): (i128, i128) = (value.into(), count.into());
        if count < 0 {
            return Err(ArrowError::ComputeError(format!("cannot shift by {count} bits")));
        }
        let bits = count.min(WIDTH);
        let shifted = if is_left { value.checked_mul(1 << bits) } else { Some(value >> bits) };
        shifted
            .and_then(|shifted| T::Native::try_from(shifted).ok())
            .ok_or_else(|| ArrowError::ArithmeticOverflow(format!("{value} << {count}")))
    };
    match try_binary::<_, _, _, T>(values.as_primitive::<T>(), counts.as_primitive::<T>(), one) {
        Err(ArrowError::ArithmeticOverflow(what)) => Err(overflow(what, call.result)),
        shifted => Ok(Arc::<PrimitiveArray<T>>::new(shifted?)),
    }
}
