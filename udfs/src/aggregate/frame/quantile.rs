//! A quantile of a frame: its values in two sorted halves, which meet at the quantile.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Decimal128Array, Float64Array};
use arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, Decimal128Type, Float64Type};
use datafusion::common::{Result, ScalarValue};

use super::interface::Frame;
use crate::aggregate::percentile::{interpolate, locate};
use crate::arrays::canonical::{canonical_floats, cast};
use crate::arrays::key::{float_to_ordered, ordered_to_float};

/// A decimal's digits, or a float's bits in a form that sorts as the float does.
type Key = i128;

#[derive(Debug)]
pub(super) struct FrameQuantile {
    fraction: f64,
    data_type: DataType,
    /// The scale of decimals, or none for floats.
    scale: Option<i8>,
    /// No value in `lower` is greater than any in `upper`.
    lower: Multiset,
    upper: Multiset,
    /// For `DISTINCT`, how often the frame has each value. The halves then have it once.
    copies: Option<HashMap<Key, usize>>,
}

#[derive(Debug, Default)]
struct Multiset {
    counts: BTreeMap<Key, usize>,
    len: usize,
}

impl Multiset {
    fn insert(&mut self, key: Key) {
        *self.counts.entry(key).or_default() += 1;
        self.len += 1;
    }

    /// Removes one copy, and returns whether there was one.
    fn remove(&mut self, key: Key) -> bool {
        let Some(count) = self.counts.get_mut(&key) else { return false };
        *count -= 1;
        if *count == 0 {
            self.counts.remove(&key);
        }
        self.len -= 1;
        true
    }

    fn least(&self) -> Option<Key> {
        self.counts.keys().next().copied()
    }

    fn greatest(&self) -> Option<Key> {
        self.counts.keys().next_back().copied()
    }
}

impl FrameQuantile {
    /// None for a type that it does not serve. For decimals, the fraction must be that of a median.
    pub fn new(fraction: f64, data_type: &DataType, is_distinct: bool) -> Option<Self> {
        use DataType::{Decimal32, Decimal64, Decimal128};
        let scale = match data_type {
            Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) => Some(*scale),
            float if float.is_floating() => None,
            _ => return None,
        };
        let (lower, upper, copies) = (Multiset::default(), Multiset::default(), HashMap::new());
        let (data_type, copies) = (data_type.clone(), is_distinct.then_some(copies));
        Some(Self { fraction, data_type, scale, lower, upper, copies })
    }

    /// The keys of the values that are not NULL.
    fn keys(&self, values: &ArrayRef) -> Result<Vec<Key>> {
        if let Some(scale) = self.scale {
            let digits = cast(values, &DataType::Decimal128(DECIMAL128_MAX_PRECISION, scale))?;
            return Ok(digits.as_primitive::<Decimal128Type>().iter().flatten().collect());
        }
        let floats = cast(values, &DataType::Float64)?;
        let floats = if self.copies.is_some() { canonical_floats(&floats)? } else { floats };
        let floats = floats.as_primitive::<Float64Type>().iter().flatten();
        Ok(floats.map(|float| float_to_ordered(float).into()).collect())
    }

    /// Moves values between the halves until the lower has `len` of them.
    fn rebalance(&mut self, len: usize) {
        while let Some(key) = self.lower.greatest().filter(|_| self.lower.len > len) {
            self.lower.remove(key);
            self.upper.insert(key);
        }
        while let Some(key) = self.upper.least().filter(|_| self.lower.len < len) {
            self.upper.remove(key);
            self.lower.insert(key);
        }
    }
}

impl Frame for FrameQuantile {
    fn push(&mut self, rows: &[ArrayRef]) -> Result<()> {
        for key in self.keys(&rows[0])? {
            if let Some(copies) = &mut self.copies
                && *copies.entry(key).and_modify(|copies| *copies += 1).or_insert(1) > 1
            {
                continue;
            }
            let is_low = self.lower.greatest().is_some_and(|greatest| key <= greatest);
            if is_low { self.lower.insert(key) } else { self.upper.insert(key) }
        }
        Ok(())
    }

    fn pop(&mut self, rows: &[ArrayRef]) -> Result<()> {
        for key in self.keys(&rows[0])? {
            if let Some(copies) = &mut self.copies
                && let Some(count @ 2..) = copies.remove(&key)
            {
                copies.insert(key, count - 1);
            } else if !self.lower.remove(key) {
                self.upper.remove(key);
            }
        }
        Ok(())
    }

    fn answer(&mut self) -> Result<ScalarValue> {
        let (index, weight) = locate(self.fraction, self.lower.len + self.upper.len);
        self.rebalance(index + 1);
        let Some(low) = self.lower.greatest() else { return (&self.data_type).try_into() };
        let high = self.upper.least().filter(|_| weight > 0.0).unwrap_or(low);
        let answer: ArrayRef = match self.scale {
            Some(scale) => Arc::new(
                Decimal128Array::from(vec![low.midpoint(high)])
                    .with_precision_and_scale(DECIMAL128_MAX_PRECISION, scale)?,
            ),
            None => {
                let float = |key: Key| ordered_to_float(key as i64);
                Arc::new(Float64Array::from(vec![interpolate(float(low), float(high), weight)]))
            }
        };
        ScalarValue::try_from_array(&cast(&answer, &self.data_type)?, 0)
    }

    fn size(&self) -> usize {
        let copies = self.copies.as_ref().map_or(0, HashMap::capacity);
        (self.lower.counts.len() + self.upper.counts.len() + copies) * size_of::<(Key, usize)>()
    }
}
