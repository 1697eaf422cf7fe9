//! `corr` and the regression line, which divide by a variance.
//!
//! With `GROUP BY`, DataFusion's `corr` subtracts sums of squares, which leaves no right digit for
//! values such as seconds since 1970. The others get a variance just above 0 where states of one
//! constant are merged, and `regr_r2` of a constant `y` is NULL for them and not 1.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Float64Array, new_empty_array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Field, FieldRef, Float64Type};
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility,
};

use super::call::passing;
use super::frame::interface::Frame;
use super::frame::two_stacks::TwoStacks;
use super::summary::{Moments, Summary};
use crate::arrays::memory::{bytes_of, prefetch};

/// A group's state is prefetched this many rows before it is updated.
const ROWS_AHEAD: usize = 16;

const PREFIX: &str = "stable_";

/// What takes the place of DataFusion's aggregate of this name, with or without `stable_` before it.
pub fn stable_regression(name: &str) -> Option<Arc<AggregateUDF>> {
    let name = name.strip_prefix(PREFIX).unwrap_or(name);
    ["corr", "regr_slope", "regr_intercept", "regr_r2"].contains(&name).then(|| {
        let signature = Signature::exact(vec![DataType::Float64; 2], Volatility::Immutable);
        Arc::new(Regression { name: format!("{PREFIX}{name}"), signature }.into())
    })
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Regression {
    name: String,
    signature: Signature,
}

impl Regression {
    fn state(&self, groups: usize) -> Result<GroupMoments> {
        let finalizer = Moments::finalizer(&self.name[PREFIX.len()..]);
        let finalizer = finalizer.ok_or_else(|| internal_datafusion_err!("no {}", self.name))?;
        Ok(GroupMoments { groups: vec![Moments::default(); groups], finalizer })
    }
}

impl AggregateUDFImpl for Regression {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Float64)
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let field = |part| Field::new(format_state_name(args.name, part), DataType::Float64, true);
        Ok(Moments::PARTS.map(|part| field(part).into()).into())
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(self.state(1)?))
    }

    fn create_sliding_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(TwoStacks::new(self.state(0)?.finalizer).into_accumulator())
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(self.state(0)?))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }
}

#[derive(Debug)]
struct GroupMoments {
    groups: Vec<Moments>,
    finalizer: fn(Moments) -> ScalarValue,
}

fn floats(column: &ArrayRef) -> &[f64] {
    column.as_primitive::<Float64Type>().values()
}

/// Calls `visit` with the index and the state of each row that passes and has no NULL.
#[inline]
fn each_row(
    values: &[ArrayRef],
    filter: Option<&BooleanArray>,
    mut visit: impl FnMut(usize, Moments),
) {
    let (y, x) = (floats(&values[0]), floats(&values[1]));
    let valid = NullBuffer::union(values[0].nulls(), values[1].nulls());
    let valid = NullBuffer::union(valid.as_ref(), filter.map(passing).as_ref());
    // With one loop for both cases, `visit` is inlined.
    for (row, (&y, &x)) in y.iter().zip(x).enumerate() {
        if valid.as_ref().is_none_or(|valid| valid.is_valid(row)) {
            visit(row, Moments::of_row(y, x));
        }
    }
}

fn to_columns(states: &[Moments]) -> Vec<ArrayRef> {
    let column = |part| Float64Array::from_iter_values(states.iter().map(|it| it.to_parts()[part]));
    (0..Moments::PARTS.len()).map(|part| Arc::new(column(part)) as ArrayRef).collect()
}

fn from_columns(columns: &[ArrayRef]) -> impl Iterator<Item = Moments> {
    let parts: [_; Moments::PARTS.len()] = std::array::from_fn(|part| floats(&columns[part]));
    (0..columns[0].len()).map(move |row| Moments::from_parts(parts.map(|part| part[row])))
}

impl GroupMoments {
    #[inline]
    fn add(&mut self, group: usize, more: Moments) {
        self.groups[group] = self.groups[group].followed_by(more);
    }
}

impl Accumulator for GroupMoments {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        each_row(values, None, |_, row| self.add(0, row));
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        from_columns(states).for_each(|state| self.add(0, state));
        Ok(())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok((self.finalizer)(self.groups[0]))
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(self.groups[0].to_parts().map(ScalarValue::from).into())
    }

    fn size(&self) -> usize {
        size_of::<Self>() + bytes_of(&self.groups)
    }
}

impl GroupsAccumulator for GroupMoments {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total: usize,
    ) -> Result<()> {
        self.groups.resize(total, Moments::default());
        let all = self.groups.as_mut_slice();
        each_row(values, filter, |row, state| {
            prefetch(all, groups.get(row + ROWS_AHEAD).copied().unwrap_or(0));
            all[groups[row]] = all[groups[row]].followed_by(state);
        });
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], total: usize) -> Result<()> {
        self.groups.resize(total, Moments::default());
        from_columns(states).zip(groups).for_each(|(state, &group)| self.add(group, state));
        Ok(())
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        match emit_to.take_needed(&mut self.groups) {
            none if none.is_empty() => Ok(new_empty_array(&DataType::Float64)),
            groups => ScalarValue::iter_to_array(groups.into_iter().map(self.finalizer)),
        }
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(to_columns(&emit_to.take_needed(&mut self.groups)))
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let mut states = vec![Moments::default(); values[0].len()];
        each_row(values, filter, |row, state| states[row] = state);
        Ok(to_columns(&states))
    }

    fn size(&self) -> usize {
        bytes_of(&self.groups)
    }
}
