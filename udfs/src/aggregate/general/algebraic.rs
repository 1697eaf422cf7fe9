//! A [`Formula`] as an aggregate. Its state has a fixed size, whatever the number of rows.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Float64Array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Field, FieldRef, Float64Type};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility,
};

use crate::aggregate::call::passing;
use crate::arrays::formulas::{self, Formula, State};
use crate::arrays::memory::bytes_of;

const PARTS: usize = size_of::<State>() / size_of::<f64>();

static ALL: &[(&str, &Formula)] = &[
    ("favg:formula", &formulas::MEAN),
    ("fsum:formula", &formulas::SUM),
    ("kurtosis:formula", &formulas::KURTOSIS),
    ("kurtosis_pop:formula", &formulas::KURTOSIS_POP),
    ("sem:formula", &formulas::SEM),
    ("skewness:formula", &formulas::SKEWNESS),
];

pub(super) fn named(name: &str) -> Option<AggregateUDF> {
    let &(name, formula) = ALL.iter().find(|(known, _)| *known == name)?;
    let signature = Signature::exact(vec![DataType::Float64], Volatility::Immutable);
    Some(Algebraic { name, formula, signature }.into())
}

#[derive(Debug)]
struct Algebraic {
    name: &'static str,
    formula: &'static Formula,
    signature: Signature,
}

impl PartialEq for Algebraic {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Algebraic {}

impl Hash for Algebraic {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl AggregateUDFImpl for Algebraic {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Float64)
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let name = |part: usize| format_state_name(args.name, &part.to_string());
        Ok((0..PARTS).map(|part| Field::new(name(part), DataType::Float64, true).into()).collect())
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(States { formula: self.formula, groups: vec![State::default()] }))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(States { formula: self.formula, groups: vec![] }))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }
}

#[derive(Debug)]
struct States {
    formula: &'static Formula,
    groups: Vec<State>,
}

impl States {
    /// With no `groups`, every row is of the first.
    fn add(&mut self, values: &ArrayRef, groups: Option<&[usize]>, wanted: Option<&BooleanArray>) {
        let values = values.as_primitive::<Float64Type>();
        let kept = NullBuffer::union(values.nulls(), wanted.map(passing).as_ref());
        for (row, &value) in values.values().iter().enumerate() {
            if kept.as_ref().is_none_or(|kept| kept.is_valid(row)) {
                self.merge_one(groups.map_or(0, |groups| groups[row]), self.formula.of_one(value));
            }
        }
    }

    fn merge(&mut self, columns: &[ArrayRef], groups: Option<&[usize]>) {
        let parts: Vec<_> = columns.iter().map(|it| it.as_primitive::<Float64Type>()).collect();
        for row in 0..parts[0].len() {
            let state = std::array::from_fn(|part| parts[part].value(row));
            self.merge_one(groups.map_or(0, |groups| groups[row]), state);
        }
    }

    fn merge_one(&mut self, group: usize, state: State) {
        self.groups[group] = self.formula.merge(self.groups[group], state);
    }
}

fn columns(states: &[State]) -> Vec<ArrayRef> {
    let column = |part: usize| Float64Array::from_iter_values(states.iter().map(|it| it[part]));
    (0..PARTS).map(|part| Arc::new(column(part)) as _).collect()
}

impl Accumulator for States {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.add(&values[0], None, None);
        Ok(())
    }

    fn merge_batch(&mut self, state: &[ArrayRef]) -> Result<()> {
        self.merge(state, None);
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(self.groups[0].map(ScalarValue::from).into())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(self.formula.finish(self.groups[0]).into())
    }

    fn size(&self) -> usize {
        size_of::<Self>() + bytes_of(&self.groups)
    }
}

impl GroupsAccumulator for States {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        wanted: Option<&BooleanArray>,
        total: usize,
    ) -> Result<()> {
        self.groups.resize(total, State::default());
        self.add(&values[0], Some(groups), wanted);
        Ok(())
    }

    fn merge_batch(&mut self, state: &[ArrayRef], groups: &[usize], total: usize) -> Result<()> {
        self.groups.resize(total, State::default());
        self.merge(state, Some(groups));
        Ok(())
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(columns(&emit_to.take_needed(&mut self.groups)))
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let states = emit_to.take_needed(&mut self.groups).into_iter();
        Ok(Arc::new(states.map(|state| self.formula.finish(state)).collect::<Float64Array>()))
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        wanted: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let rows: Vec<_> = (0..values[0].len()).collect();
        let mut each = Self { formula: self.formula, groups: vec![State::default(); rows.len()] };
        each.add(&values[0], Some(&rows), wanted);
        Ok(columns(&each.groups))
    }

    fn size(&self) -> usize {
        bytes_of(&self.groups)
    }
}
