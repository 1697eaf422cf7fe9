//! The integers that Arrow stores numbers in, with operations that tell when they wrap.

use arrow::datatypes::{ArrowNativeTypeOp, i256};

pub(super) trait Integer:
    ArrowNativeTypeOp + Ord + std::hash::Hash + std::fmt::Display
{
    fn add(self, other: Self) -> (Self, bool);
    fn subtract(self, other: Self) -> (Self, bool);
    fn multiply(self, other: Self) -> (Self, bool);
}

macro_rules! integers {
    ($($native:ty),*) => {$(
        impl Integer for $native {
            #[inline]
            fn add(self, other: Self) -> (Self, bool) {
                // Comparisons vectorise, which the processor's overflow flag does not.
                let sum = self.wrapping_add(other);
                (sum, (sum < self) != (other < Self::ZERO))
            }

            #[inline]
            fn subtract(self, other: Self) -> (Self, bool) {
                let difference = self.wrapping_sub(other);
                (difference, (difference > self) != (other < Self::ZERO))
            }

            #[inline]
            fn multiply(self, other: Self) -> (Self, bool) {
                (self.wrapping_mul(other), self.checked_mul(other).is_none())
            }
        }
    )*};
}

integers!(i8, i16, i32, i64, i128, i256, u8, u16, u32, u64);
