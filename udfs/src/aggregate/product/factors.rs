//! Running products that come out the same, or fail the same, in any order.

use arrow::datatypes::i256;

/// The product of integers or decimals, as `rest × 2^twos × 5^fives`.
///
/// Dividing by ten only lowers the exponents, so `rest` never shrinks: once it has overflowed, no
/// later factor but zero can bring the product back into range.
#[derive(Debug, Clone, Copy)]
pub(super) struct Exact {
    /// None after an overflow.
    pub rest: Option<i256>,
    pub twos: i64,
    pub fives: i64,
}

impl Exact {
    /// The number `digits / 10^scale`.
    pub fn new(digits: i256, scale: i8) -> Self {
        let (mut rest, mut twos, mut fives) = (digits, 0, 0);
        if let Some(mut small) = digits.to_i128().and_then(|digits| i64::try_from(digits).ok()) {
            if small != 0 {
                twos = i64::from(small.trailing_zeros());
                small >>= twos;
                while small % 5 == 0 {
                    (small, fives) = (small / 5, fives + 1);
                }
            }
            rest = small.into();
        } else {
            for (prime, exponent) in [(i256::from(2), &mut twos), (i256::from(5), &mut fives)] {
                while rest.wrapping_rem(prime) == i256::ZERO {
                    rest = rest.wrapping_div(prime);
                    *exponent += 1;
                }
            }
        }
        Self { rest: Some(rest), twos: twos - i64::from(scale), fives: fives - i64::from(scale) }
    }

    pub fn times(self, other: Self) -> Self {
        let rest = match (self.rest, other.rest) {
            (Some(i256::ZERO), _) | (_, Some(i256::ZERO)) => Some(i256::ZERO),
            (a, b) => a.zip(b).and_then(|(a, b)| a.checked_mul(b)),
        };
        Self { rest, twos: self.twos + other.twos, fives: self.fives + other.fives }
    }

    /// The digits at this scale, if they hold the product exactly.
    pub fn digits(self, scale: i8) -> Option<i256> {
        let rest = self.rest?;
        if rest == i256::ZERO {
            return Some(rest);
        }
        let power = |prime: i32, exponent: i64| {
            i256::from(prime).checked_pow(u32::try_from(exponent + i64::from(scale)).ok()?)
        };
        rest.checked_mul(power(2, self.twos)?)?.checked_mul(power(5, self.fives)?)
    }
}

/// The product of floats, as `mantissa × 2^exponent`, so that no partial product overflows.
#[derive(Debug, Clone, Copy)]
pub(super) struct Float {
    pub mantissa: f64,
    pub exponent: i64,
}

/// The mantissa is kept within this many doublings of 1, so two can always be multiplied.
const STEP: i32 = 500;

impl Float {
    pub fn new(mut mantissa: f64, mut exponent: i64) -> Self {
        let step = 2f64.powi(STEP);
        while mantissa.is_finite() && mantissa.abs() > step {
            (mantissa, exponent) = (mantissa / step, exponent + i64::from(STEP));
        }
        while mantissa != 0.0 && mantissa.abs() < 1.0 / step {
            (mantissa, exponent) = (mantissa * step, exponent - i64::from(STEP));
        }
        Self { mantissa, exponent }
    }

    pub fn times(self, other: Self) -> Self {
        if self.mantissa == 0.0 || other.mantissa == 0.0 {
            return Self { mantissa: 0.0, exponent: 0 };
        }
        Self::new(self.mantissa * other.mantissa, self.exponent + other.exponent)
    }

    pub fn value(self) -> f64 {
        // Four steps take any mantissa out of range, to infinity or to zero.
        let steps = (self.exponent / i64::from(STEP)).clamp(-4, 4);
        let step = 2f64.powi(STEP * steps.signum() as i32);
        (0..steps.abs()).fold(self.mantissa, |value, _| value * step)
    }
}
