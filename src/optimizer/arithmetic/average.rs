//! `avg` of decimals, rounded to the places that a rule chose, `avg` of Durations, and `sum` of
//! Durations and intervals.
//!
//! DataFusion cuts a decimal average off after four more places, and lets a total of time wrap
//! around at 292 years of nanoseconds. But its state for a decimal average, a count and a wide
//! total, is sound. So that does the accumulating here, and only the last step is ours.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Decimal256Array, UInt64Array};
use arrow::compute::kernels::cmp::eq;
use arrow::compute::{cast, nullif, sum_checked};
use arrow::datatypes::{DataType, Decimal256Type, Field, FieldRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::average::Avg;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Operator, ReversedUDAF,
    Signature, Volatility,
};

use super::packed_interval;
use super::rounded::{compute, digits};
use crate::optimizer::time::ticks::out_of_range;

/// What a Duration's ticks are accumulated as.
const TICKS: DataType = DataType::Decimal128(20, 0);

const AVERAGE: &str = "rounded_avg_";
const SUM: &str = "duration_sum";

/// The average of decimals with so many places, or of Durations in their own unit.
pub(crate) fn average(places: i8) -> Arc<AggregateUDF> {
    FromTotal::function(format!("{AVERAGE}{places}"), Some(places))
}

pub(crate) fn duration_sum() -> Arc<AggregateUDF> {
    FromTotal::function(SUM.to_owned(), None)
}

pub(super) fn named(name: &str) -> Option<Arc<AggregateUDF>> {
    match name {
        SUM => Some(duration_sum()),
        _ => name.strip_prefix(AVERAGE)?.parse().ok().map(average),
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::optimizer) struct FromTotal {
    name: String,
    /// `None` for a sum.
    places: Option<i8>,
    builtin: Avg,
    signature: Signature,
}

impl FromTotal {
    fn function(name: String, places: Option<i8>) -> Arc<AggregateUDF> {
        let signature = Signature::any(1, Volatility::Immutable);
        Arc::new(Self { name, places, builtin: Avg::new(), signature }.into())
    }

    /// The argument and the result that DataFusion's average would have.
    fn stock_fields(&self, argument: &FieldRef) -> Result<([FieldRef; 1], FieldRef)> {
        let input = match argument.data_type() {
            DataType::Duration(_) => TICKS,
            DataType::Interval(_) => packed_interval::TYPE,
            other => other.clone(),
        };
        let result = self.builtin.return_type(std::slice::from_ref(&input))?;
        let field = |data_type| Arc::new(Field::new(&self.name, data_type, true));
        Ok(([field(input)], field(result)))
    }

    fn finishing<A>(
        &self,
        args: AccumulatorArgs,
        make: impl FnOnce(AccumulatorArgs) -> Result<A>,
    ) -> Result<Box<Finishing<A>>> {
        let (inputs, return_field) = self.stock_fields(&args.expr_fields[0])?;
        let (result, divides) = (args.return_type().clone(), self.places.is_some());
        let builtin = make(AccumulatorArgs { expr_fields: &inputs, return_field, ..args })?;
        Ok(Box::new(Finishing { builtin, result, divides }))
    }
}

impl AggregateUDFImpl for FromTotal {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        let Some(((whole, _), places)) = digits(&arguments[0]).zip(self.places) else {
            return Ok(arguments[0].clone());
        };
        let all = (whole + i16::from(places)).max(1);
        Ok(match arguments[0] {
            DataType::Decimal256(..) => DataType::Decimal256(all.min(76) as u8, places),
            _ => DataType::Decimal128(all.min(38) as u8, places),
        })
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let (inputs, return_field) = self.stock_fields(&args.input_fields[0])?;
        self.builtin.state_fields(StateFieldsArgs { input_fields: &inputs, return_field, ..args })
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(self.finishing(args, |args| self.builtin.accumulator(args))?)
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        !args.is_distinct
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(self.finishing(args, |args| self.builtin.create_groups_accumulator(args))?)
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }
}

#[derive(Debug)]
struct Finishing<A> {
    builtin: A,
    result: DataType,
    divides: bool,
}

impl<A> Finishing<A> {
    fn finish(&self, counts: &ArrayRef, totals: &ArrayRef) -> Result<ArrayRef> {
        let totals = nullif(totals, &eq(counts, &UInt64Array::new_scalar(0))?)?;
        if let DataType::Interval(_) = self.result {
            return packed_interval::unpack(&totals);
        } else if self.result.is_decimal() {
            return compute(Operator::Divide, &totals, counts, &self.result);
        }
        let ticks = match self.divides {
            true => compute(Operator::Divide, &totals, counts, &TICKS)?,
            false => totals,
        };
        let durations = cast(&cast(&ticks, &DataType::Int64)?, &self.result)?;
        match durations.null_count() > ticks.null_count() {
            true => Err(out_of_range(&self.result)),
            false => Ok(durations),
        }
    }
}

fn as_decimals(values: &[ArrayRef]) -> Result<[ArrayRef; 1]> {
    Ok([match values[0].data_type() {
        DataType::Duration(_) => cast(&cast(&values[0], &DataType::Int64)?, &TICKS)?,
        DataType::Interval(_) => packed_interval::pack(&values[0]),
        _ => Arc::clone(&values[0]),
    }])
}

/// The count and the total of the distinct values, which are the state of `avg(DISTINCT …)`.
fn count_and_total(list: &ScalarValue) -> Result<(ArrayRef, ArrayRef)> {
    let values = list.to_array()?.as_list::<i32>().value(0);
    let places = digits(values.data_type()).map_or(0, |(_, places)| places as i8);
    let wide = DataType::Decimal256(76, places);
    let total = sum_checked(cast(&values, &wide)?.as_primitive::<Decimal256Type>())?;
    let count = UInt64Array::from(vec![values.len() as u64]);
    Ok((Arc::new(count), Arc::new(Decimal256Array::from(vec![total]).with_data_type(wide))))
}

impl Accumulator for Finishing<Box<dyn Accumulator>> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.builtin.update_batch(&as_decimals(values)?)
    }

    fn supports_retract_batch(&self) -> bool {
        self.builtin.supports_retract_batch()
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.builtin.retract_batch(&as_decimals(values)?)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.builtin.state()
    }

    fn merge_batch(&mut self, state: &[ArrayRef]) -> Result<()> {
        self.builtin.merge_batch(state)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let state = self.builtin.state()?;
        let (count, total) = match &state[..] {
            [count, total] => (count.to_array()?, total.to_array()?),
            _ => count_and_total(&state[0])?,
        };
        ScalarValue::try_from_array(&self.finish(&count, &total)?, 0)
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.builtin.size()
    }
}

impl GroupsAccumulator for Finishing<Box<dyn GroupsAccumulator>> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.builtin.update_batch(&as_decimals(values)?, groups, filter, group_count)
    }

    fn merge_batch(&mut self, state: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        self.builtin.merge_batch(state, groups, count)
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        self.builtin.state(emit_to)
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        self.builtin.convert_to_state(&as_decimals(values)?, filter)
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let state = self.builtin.state(emit_to)?;
        self.finish(&state[0], &state[1])
    }

    fn size(&self) -> usize {
        self.builtin.size()
    }
}
