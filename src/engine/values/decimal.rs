//! Decimal numbers from their text, with every digit.

use std::sync::Arc;

use arrow::array::{ArrayRef, Decimal256Array};
use arrow::datatypes::{DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType, i256};

use super::misfit::{Misfit, Result};

/// The places of a column that has no values to go by. They leave the 29 digits before the point
/// that a `rust_decimal::Decimal` can have.
const DEFAULT_SCALE: i32 = 9;

/// `digits` times ten to the power of minus `scale`.
#[derive(Clone, Copy)]
pub(super) struct Decimal {
    digits: i256,
    scale: i32,
}

impl Decimal {
    pub fn parse(text: &str) -> Option<Self> {
        let (number, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, places) = number.split_once('.').unwrap_or((number, ""));
        places.bytes().all(|byte| byte.is_ascii_digit()).then_some(())?;
        let scale = i32::try_from(places.len()).ok()?.checked_sub(exponent.parse().ok()?)?;
        Some(Self { digits: [whole, places].concat().parse().ok()?, scale })
    }

    /// The digits that this number has at `scale`, unless some would be lost.
    pub fn digits_at(self, scale: i32) -> Option<i256> {
        let factor = i256::from_i128(10).checked_pow(scale.abs_diff(self.scale))?;
        match scale >= self.scale {
            true => self.digits.checked_mul(factor),
            false => (self.digits % factor == i256::ZERO).then(|| self.digits / factor),
        }
    }

    /// The text with no more zeros after the point than leave it within 96 bits and 28 places.
    /// `rust_decimal` would round what goes beyond them.
    pub fn within_96_bits(mut text: &str) -> Option<&str> {
        loop {
            let Self { digits, scale } = Self::parse(text)?;
            if scale <= 28 && digits.checked_abs()? < i256::from_i128(1 << 96) {
                return Some(text.trim_end_matches('.'));
            }
            text = text.strip_suffix('0').filter(|_| scale > 0)?;
        }
    }
}

/// A column with as many places as any of the numbers has.
pub(super) fn array<'a>(texts: impl Iterator<Item = Option<&'a str>>) -> Result<ArrayRef> {
    let parse = |text: &str| {
        Decimal::parse(text.trim()).ok_or_else(|| Misfit::new(format!("'{text}' is no decimal")))
    };
    let numbers = texts.map(|text| text.map(parse).transpose()).collect::<Result<Vec<_>>>()?;
    let scale = numbers.iter().flatten().map(|it| it.scale.max(0)).max().unwrap_or(DEFAULT_SCALE);
    let too_long = || Misfit::new("the numbers need more than the 76 digits of a DECIMAL");
    let digits = |number: Decimal| number.digits_at(scale).ok_or_else(too_long);
    let digits = numbers.into_iter().map(|number| number.map(digits).transpose());
    let scale = i8::try_from(scale).map_err(|_| too_long())?;
    let wide = digits.collect::<Result<Decimal256Array>>()?;
    let wide = wide.with_precision_and_scale(DECIMAL256_MAX_PRECISION, scale);
    let wide = wide.map_err(|_| too_long())?;
    wide.validate_decimal_precision(DECIMAL256_MAX_PRECISION).map_err(|_| too_long())?;
    if scale > DECIMAL128_MAX_PRECISION as i8
        || wide.iter().flatten().any(|it| it.wrapping_abs() >= i256::from_i128(10_i128.pow(38)))
    {
        return Ok(Arc::new(wide));
    }
    Ok(arrow::compute::cast(&wide, &DataType::Decimal128(DECIMAL128_MAX_PRECISION, scale))?)
}
