//! An aggregate call in two halves: one whose result is its partial state, and one that merges those.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};

use arrow::array::{ArrayRef, AsArray, BooleanArray, StructArray, new_empty_array};
use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema, SchemaRef};
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility,
};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use tallyql_udfs::internal::{built_in_name, follows_order};

type Call = Arc<AggregateFunctionExpr>;

/// Whether a group's state merges in any order, and is no larger for having seen more rows.
pub(crate) fn has_small_state(call: &AggregateFunctionExpr) -> Result<bool> {
    if call.is_distinct()
        || !call.order_bys().is_empty()
        || follows_order(call.fun())
        || !call.groups_accumulator_supported()
    {
        return Ok(false);
    }
    let is_small = |part: &DataType| match state_is_result(call) {
        true => !part.is_nested(),
        false => part.is_primitive() || part == &DataType::Boolean,
    };
    Ok(call.state_fields()?.iter().all(|part| is_small(part.data_type())))
}

fn state_is_result(call: &AggregateFunctionExpr) -> bool {
    matches!(built_in_name(call.fun()), Some("count" | "min" | "max"))
}

/// The call that gives the state of `call`, for [`parts_of`] to take apart.
pub(crate) fn with_state_as_result(call: &Call, input: &SchemaRef) -> Result<Call> {
    if state_is_result(call) {
        return Ok(Arc::clone(call));
    }
    let state = Field::new(call.name(), DataType::Struct(state_fields(call)?), false);
    Half::call(Step::Accumulate, call, state.into(), call.expressions(), input)
}

/// The call that gives the result of `call`, from the columns of its states.
pub(crate) fn merging_states(
    call: &Call,
    parts: Vec<PhysicalExprRef>,
    input: &SchemaRef,
) -> Result<Call> {
    Half::call(Step::Merge, call, call.field(), parts, input)
}

/// The columns of a state. DataFusion's accumulators do not keep to the nullability that it states.
pub(super) fn state_fields(call: &AggregateFunctionExpr) -> Result<Fields> {
    let fields = call.state_fields()?.into_iter();
    Ok(fields.map(|field| Field::clone(&field).with_nullable(true)).collect())
}

pub(super) fn parts_of(state: &ArrayRef) -> &[ArrayRef] {
    state.as_struct_opt().map_or(std::slice::from_ref(state), StructArray::columns)
}

/// The state of one group that has no rows.
pub(super) fn empty_state(call: &AggregateFunctionExpr, input: &Schema) -> Result<Vec<ArrayRef>> {
    let no_values = |arg: &PhysicalExprRef| Ok(new_empty_array(&arg.data_type(input)?));
    let values = call.expressions().iter().map(no_values).collect::<Result<Vec<_>>>()?;
    let mut accumulator = call.create_groups_accumulator()?;
    // With no filter, DataFusion assumes that every group has had a value.
    accumulator.update_batch(&values, &[], Some(&BooleanArray::from(Vec::<bool>::new())), 1)?;
    accumulator.state(EmitTo::All)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Step {
    Accumulate,
    Merge,
}

#[derive(Debug, PartialEq)]
struct Half {
    step: Step,
    whole: Call,
    result: FieldRef,
}

impl Half {
    fn call(
        step: Step,
        whole: &Call,
        result: FieldRef,
        args: Vec<PhysicalExprRef>,
        input: &SchemaRef,
    ) -> Result<Call> {
        let half = Self { step, whole: Arc::clone(whole), result };
        let builder = AggregateExprBuilder::new(Arc::new(half.into()), args);
        Ok(Arc::new(builder.schema(Arc::clone(input)).alias(whole.name()).build()?))
    }
}

impl Eq for Half {}

impl Hash for Half {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.result.hash(state);
    }
}

impl AggregateUDFImpl for Half {
    fn name(&self) -> &str {
        match self.step {
            Step::Accumulate => "partial_state",
            Step::Merge => "merged_states",
        }
    }

    fn signature(&self) -> &Signature {
        static ANY: LazyLock<Signature> =
            LazyLock::new(|| Signature::variadic_any(Volatility::Immutable));
        &ANY
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.result.data_type().clone())
    }

    fn return_field(&self, _: &[FieldRef]) -> Result<FieldRef> {
        Ok(Arc::clone(&self.result))
    }

    fn is_nullable(&self) -> bool {
        self.result.is_nullable()
    }

    fn state_fields(&self, _: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        Ok(state_fields(&self.whole)?.to_vec())
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        internal_err!("{} was planned without GROUP BY", self.name())
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(HalfAccumulator {
            step: self.step,
            whole: self.whole.create_groups_accumulator()?,
            state_fields: state_fields(&self.whole)?,
        }))
    }
}

struct HalfAccumulator {
    step: Step,
    whole: Box<dyn GroupsAccumulator>,
    state_fields: Fields,
}

impl GroupsAccumulator for HalfAccumulator {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        match (self.step, filter) {
            (Step::Accumulate, _) => self.whole.update_batch(values, groups, filter, group_count),
            (Step::Merge, None) => self.whole.merge_batch(values, groups, group_count),
            (Step::Merge, Some(_)) => internal_err!("states are merged without a filter"),
        }
    }

    fn merge_batch(&mut self, state: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        self.whole.merge_batch(state, groups, count)
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        self.whole.state(emit_to)
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        match self.step {
            Step::Accumulate => self.whole.convert_to_state(values, filter),
            Step::Merge => Ok(values.to_vec()),
        }
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        if self.step == Step::Merge {
            return self.whole.evaluate(emit_to);
        }
        let parts = self.whole.state(emit_to)?;
        Ok(Arc::new(StructArray::try_new(self.state_fields.clone(), parts, None)?))
    }

    fn size(&self) -> usize {
        self.whole.size()
    }
}
