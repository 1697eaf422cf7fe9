//! `min` and `max` of floats, with every NaN greater than any number.
//!
//! With `GROUP BY`, DataFusion's let a NaN win or lose by the order of the rows, and start from the
//! greatest finite number, which a group of infinities never replaces. Without, they take a NaN
//! whose sign bit is set for the least of all.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Float64Array};
use arrow::compute::nullif;
use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility,
};

use super::arguments::each_ordered_float;
use super::call::passing;
use crate::arrays::canonical::cast;
use crate::arrays::key::ordered_to_float;
use crate::arrays::memory::bytes_of;

/// `float_max(x)` or `float_min(x)`. Of two zeros, `-0.0` counts as the lesser, so that the answer
/// does not depend on the order of the rows.
pub fn float_extreme(greatest: bool) -> Arc<AggregateUDF> {
    Arc::new(FloatExtreme { greatest, signature: Signature::any(1, Volatility::Immutable) }.into())
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct FloatExtreme {
    greatest: bool,
    signature: Signature,
}

impl FloatExtreme {
    fn state(&self, args: &AccumulatorArgs, groups: usize) -> Extremes {
        let flip = if self.greatest { 0 } else { !0 };
        Extremes { best: vec![NO_VALUE; groups], flip, data_type: args.return_type().clone() }
    }
}

impl AggregateUDFImpl for FloatExtreme {
    fn name(&self) -> &str {
        if self.greatest { "float_max" } else { "float_min" }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments[0].clone())
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(self.state(&args, 1)))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(self.state(&args, 0)))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }
}

/// Less than the key of any float, flipped or not.
const NO_VALUE: i64 = i64::MIN;

#[derive(Debug)]
struct Extremes {
    /// The greatest key of each group.
    best: Vec<i64>,
    /// All ones for `min`, which reverses the order of the keys.
    flip: i64,
    data_type: DataType,
}

impl Extremes {
    fn floats(&self, keys: &[i64]) -> Result<ArrayRef> {
        let float = |&key: &i64| (key != NO_VALUE).then(|| ordered_to_float(key ^ self.flip));
        let floats: ArrayRef = Arc::new(keys.iter().map(float).collect::<Float64Array>());
        cast(&floats, &self.data_type)
    }
}

impl Accumulator for Extremes {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let mut best = self.best[0];
        each_ordered_float(&values[0], None, |_, key| best = best.max(key ^ self.flip))?;
        self.best[0] = best;
        Ok(())
    }

    fn merge_batch(&mut self, state: &[ArrayRef]) -> Result<()> {
        Accumulator::update_batch(self, state)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        ScalarValue::try_from_array(&self.floats(&self.best)?, 0)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![Accumulator::evaluate(self)?])
    }

    fn size(&self) -> usize {
        size_of::<Self>() + bytes_of(&self.best)
    }
}

impl GroupsAccumulator for Extremes {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total: usize,
    ) -> Result<()> {
        self.best.resize(total, NO_VALUE);
        let (all, flip) = (self.best.as_mut_slice(), self.flip);
        each_ordered_float(&values[0], filter, |row, key| {
            let best = &mut all[groups[row]];
            *best = (key ^ flip).max(*best);
        })
    }

    fn merge_batch(&mut self, state: &[ArrayRef], groups: &[usize], total: usize) -> Result<()> {
        GroupsAccumulator::update_batch(self, state, groups, None, total)
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let keys = emit_to.take_needed(&mut self.best);
        self.floats(&keys)
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![GroupsAccumulator::evaluate(self, emit_to)?])
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let Some(filter) = filter else { return Ok(vec![Arc::clone(&values[0])]) };
        Ok(vec![nullif(&values[0], &BooleanArray::new(!passing(filter).inner(), None))?])
    }

    fn size(&self) -> usize {
        bytes_of(&self.best)
    }
}
