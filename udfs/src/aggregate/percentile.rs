//! `percentile_cont` and `median` of floats.
//!
//! DataFusion's `percentile_cont` cuts the weight of its interpolation off after six places, and its
//! `median` adds the two middle values, which may overflow. Both put some NaNs first.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Float64Array, Int64Array, LargeListArray,
};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field, FieldRef, Int64Type};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility,
};

use super::arguments::{constant, each_ordered_float};
use crate::arrays::canonical::cast;
use crate::arrays::key::ordered_to_float;
use crate::arrays::memory::bytes_of;

pub(crate) const NAME: &str = "exact_percentile";

/// `exact_percentile(x, fraction)`, of floats in ascending order. It ignores `DISTINCT`.
pub fn exact_percentile() -> Arc<AggregateUDF> {
    Arc::new(ExactPercentile(Signature::any(2, Volatility::Immutable)).into())
}

pub(crate) fn fraction(args: &AccumulatorArgs) -> Result<f64> {
    match args.exprs.get(1).and_then(constant) {
        Some(ScalarValue::Float64(Some(fraction @ 0.0..=1.0))) => Ok(fraction),
        _ => plan_err!("percentile_cont: the percentile must be a constant between 0.0 and 1.0"),
    }
}

/// Where a quantile lies among `len` sorted values: at or after an index, and how far to the next.
pub fn locate(fraction: f64, len: usize) -> (usize, f64) {
    let position = fraction * len.saturating_sub(1) as f64;
    (position as usize, position.fract())
}

/// The value that is `weight` of the way from `low` to `high`.
pub fn interpolate(low: f64, high: f64, weight: f64) -> f64 {
    if weight == 0.0 || low == high {
        low
    } else if weight == 0.5 {
        low.midpoint(high)
    } else if (high - low).is_finite() {
        low + (high - low) * weight
    } else {
        low * (1.0 - weight) + high * weight
    }
}

fn quantile(keys: &mut [i64], fraction: f64) -> Option<f64> {
    let (index, weight) = locate(fraction, keys.len());
    (!keys.is_empty()).then(|| {
        let (_, &mut low, above) = keys.select_nth_unstable(index);
        let high = (weight > 0.0).then(|| above.iter().copied().min()).flatten().unwrap_or(low);
        interpolate(ordered_to_float(low), ordered_to_float(high), weight)
    })
}

fn key_field() -> FieldRef {
    Field::new_list_field(DataType::Int64, true).into()
}

fn lists(lengths: impl IntoIterator<Item = usize>, keys: Vec<i64>) -> ArrayRef {
    let (offsets, keys) = (OffsetBuffer::from_lengths(lengths), Int64Array::from(keys));
    Arc::new(LargeListArray::new(key_field(), offsets, Arc::new(keys), None))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct ExactPercentile(Signature);

impl AggregateUDFImpl for ExactPercentile {
    fn name(&self) -> &str {
        NAME
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments[0].clone())
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let name = format_state_name(args.name, "keys");
        Ok(vec![Field::new(name, DataType::LargeList(key_field()), true).into()])
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Percentiles::new(&args, 1)?))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(Percentiles::new(&args, 0)?))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }
}

#[derive(Debug)]
struct Percentiles {
    /// The values of each group, as integers that sort as the floats do.
    groups: Vec<Vec<i64>>,
    /// What the groups have allocated, kept up to date since `size` is asked after every batch.
    bytes: usize,
    fraction: f64,
    data_type: DataType,
}

impl Percentiles {
    fn new(args: &AccumulatorArgs, groups: usize) -> Result<Self> {
        let (fraction, data_type) = (fraction(args)?, args.return_type().clone());
        Ok(Self { groups: vec![vec![]; groups], bytes: 0, fraction, data_type })
    }

    #[inline]
    fn add(&mut self, group: usize, keys: &[i64]) {
        let all = &mut self.groups[group];
        self.bytes -= bytes_of(all);
        all.extend_from_slice(keys);
        self.bytes += bytes_of(all);
    }

    fn merge(&mut self, state: &ArrayRef, group_of: impl Fn(usize) -> usize) {
        let lists = state.as_list::<i64>();
        let keys = lists.values().as_primitive::<Int64Type>().values();
        for (row, ends) in lists.offsets().windows(2).enumerate() {
            self.add(group_of(row), &keys[ends[0] as usize..ends[1] as usize]);
        }
    }

    fn take(&mut self, emit_to: EmitTo) -> Vec<Vec<i64>> {
        let groups = emit_to.take_needed(&mut self.groups);
        self.bytes -= groups.iter().map(bytes_of).sum::<usize>();
        groups
    }

    fn in_result_type(&self, quantiles: Float64Array) -> Result<ArrayRef> {
        cast(&(Arc::new(quantiles) as ArrayRef), &self.data_type)
    }
}

impl Accumulator for Percentiles {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        each_ordered_float(&values[0], None, |_, key| self.add(0, &[key]))
    }

    fn merge_batch(&mut self, state: &[ArrayRef]) -> Result<()> {
        self.merge(&state[0], |_| 0);
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let keys = std::mem::take(&mut self.groups[0]);
        self.bytes = 0;
        Ok(vec![ScalarValue::try_from_array(&lists([keys.len()], keys), 0)?])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let answer = quantile(&mut self.groups[0], self.fraction);
        ScalarValue::try_from_array(&self.in_result_type(vec![answer].into())?, 0)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + GroupsAccumulator::size(self)
    }
}

impl GroupsAccumulator for Percentiles {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total: usize,
    ) -> Result<()> {
        self.groups.resize_with(total, Vec::new);
        each_ordered_float(&values[0], filter, |row, key| self.add(groups[row], &[key]))
    }

    fn merge_batch(&mut self, state: &[ArrayRef], groups: &[usize], total: usize) -> Result<()> {
        self.groups.resize_with(total, Vec::new);
        self.merge(&state[0], |row| groups[row]);
        Ok(())
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        let groups = self.take(emit_to);
        Ok(vec![lists(groups.iter().map(Vec::len), groups.concat())])
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let groups = self.take(emit_to).into_iter();
        self.in_result_type(groups.map(|mut keys| quantile(&mut keys, self.fraction)).collect())
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let (mut lengths, mut keys) = (vec![0; values[0].len()], vec![]);
        each_ordered_float(&values[0], filter, |row, key| {
            lengths[row] = 1;
            keys.push(key);
        })?;
        Ok(vec![lists(lengths, keys)])
    }

    fn size(&self) -> usize {
        bytes_of(&self.groups) + self.bytes
    }
}
