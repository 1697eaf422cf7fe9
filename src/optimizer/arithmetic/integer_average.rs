//! `avg` of integers: the DOUBLE nearest to the exact total over the count.
//!
//! DataFusion adds them as doubles, which loses digits once the total passes 2^53.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Decimal128Array, Float64Array, PrimitiveArray,
    UInt64Array, downcast_integer_array,
};
use arrow::datatypes::{ArrowPrimitiveType, DataType, Decimal128Type, Field, FieldRef, UInt64Type};
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, ReversedUDAF,
    Signature, Volatility,
};
use tallyql_udfs::internal::prefetch;

/// Once the groups outgrow this, each is prefetched some rows before it is updated.
const CACHE_BYTES: usize = 512 << 10;
const ROWS_AHEAD: usize = 32;

/// It holds the total of 2^63 integers of 64 bits.
const TOTAL: DataType = DataType::Decimal128(38, 0);

pub(crate) fn function() -> Arc<AggregateUDF> {
    Arc::new(IntegerAverage(Signature::any(1, Volatility::Immutable)).into())
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct IntegerAverage(Signature);

impl AggregateUDFImpl for IntegerAverage {
    fn name(&self) -> &str {
        "exact_avg"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Float64)
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let field = |part, of| Field::new(format_state_name(args.name, part), of, true).into();
        Ok(match args.is_distinct {
            true => vec![field("values", DataType::new_list(TOTAL, true))],
            false => vec![field("count", DataType::UInt64), field("total", TOTAL)],
        })
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(match args.is_distinct {
            true => Box::new(DistinctAverage::default()),
            false => Box::new(Average::default()),
        })
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        !args.is_distinct
    }

    fn create_groups_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(GroupAverages::default()))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }
}

#[derive(Debug, Clone, Copy, Default)]
#[repr(C, packed(8))]
struct Average {
    total: i128,
    count: u64,
}

impl Average {
    #[inline(always)]
    fn add(&mut self, total: i128, count: u64) {
        (self.total, self.count) = (self.total.wrapping_add(total), self.count.wrapping_add(count));
    }

    fn value(self) -> Option<f64> {
        let Self { total, count } = self;
        let size = total.unsigned_abs();
        if size.max(count.into()) >> f64::MANTISSA_DIGITS == 0 {
            return (count > 0).then_some(total as i64 as f64 / count as f64);
        }
        // The quotient gets more bits than a double has, and its last tells whether any was left.
        let shift = size.leading_zeros().min(u128::BITS - 1);
        let (scaled, count) = (size << shift, u128::from(count));
        let quotient = scaled.checked_div(count)? | u128::from(scaled % count != 0);
        Some((quotient as f64 / (1_u128 << shift) as f64).copysign(total as f64))
    }
}

/// Calls `visit` with the index and the value of each row that passes and is not NULL.
#[inline(always)]
fn each_integer(
    values: &dyn Array,
    filter: Option<&BooleanArray>,
    visit: impl FnMut(usize, i128),
) -> Result<()> {
    #[inline(always)]
    fn each<T: ArrowPrimitiveType<Native: Into<i128>>>(
        values: &PrimitiveArray<T>,
        filter: Option<&BooleanArray>,
        mut visit: impl FnMut(usize, i128),
    ) {
        let rows = values.values().iter().enumerate();
        let counts =
            |row| values.is_valid(row) && filter.is_none_or(|it| it.is_valid(row) && it.value(row));
        match values.null_count() == 0 && filter.is_none() {
            true => rows.for_each(|(row, &value)| visit(row, value.into())),
            false => {
                rows.filter(|it| counts(it.0)).for_each(|(row, &value)| visit(row, value.into()))
            }
        }
    }
    downcast_integer_array!(
        values => each(values, filter, visit),
        DataType::Null => {}
        other => return internal_err!("an exact average was planned for {other}"),
    );
    Ok(())
}

fn totals(values: impl IntoIterator<Item = i128>) -> ArrayRef {
    Arc::new(Decimal128Array::from_iter_values(values).with_data_type(TOTAL))
}

fn to_state(averages: &[Average]) -> Vec<ArrayRef> {
    let counts = UInt64Array::from_iter_values(averages.iter().map(|it| it.count));
    vec![Arc::new(counts), totals(averages.iter().map(|it| it.total))]
}

fn from_state(state: &[ArrayRef]) -> impl Iterator<Item = (i128, u64)> {
    let totals = state[1].as_primitive::<Decimal128Type>().values().iter().copied();
    totals.zip(state[0].as_primitive::<UInt64Type>().values().iter().copied())
}

impl Accumulator for Average {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let mut new = *self;
        each_integer(&values[0], None, |_, value| new.add(value, 1))?;
        *self = new;
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        each_integer(&values[0], None, |_, value| self.add(-value, 1_u64.wrapping_neg()))
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        to_state(&[*self]).iter().map(|part| ScalarValue::try_from_array(part, 0)).collect()
    }

    fn merge_batch(&mut self, state: &[ArrayRef]) -> Result<()> {
        from_state(state).for_each(|(total, count)| self.add(total, count));
        Ok(())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(self.value().into())
    }

    fn size(&self) -> usize {
        size_of::<Self>()
    }
}

#[derive(Debug, Default)]
struct DistinctAverage(HashSet<i128>);

impl Accumulator for DistinctAverage {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        each_integer(&values[0], None, |_, value| _ = self.0.insert(value))
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let values = totals(self.0.iter().copied());
        Ok(vec![SingleRowListArrayBuilder::new(values).build_list_scalar()])
    }

    fn merge_batch(&mut self, state: &[ArrayRef]) -> Result<()> {
        for values in state[0].as_list::<i32>().iter().flatten() {
            self.0.extend(values.as_primitive::<Decimal128Type>().values().iter());
        }
        Ok(())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(Average { total: self.0.iter().sum(), count: self.0.len() as u64 }.value().into())
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.0.capacity() * size_of::<i128>()
    }
}

#[derive(Default)]
struct GroupAverages(Vec<Average>);

impl GroupsAccumulator for GroupAverages {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.0.resize(group_count, Average::default());
        let averages = self.0.as_mut_slice();
        if size_of_val(averages) <= CACHE_BYTES {
            return each_integer(&values[0], filter, |row, value| {
                averages[groups[row]].add(value, 1)
            });
        }
        each_integer(&values[0], filter, |row, value| {
            prefetch(averages, groups.get(row + ROWS_AHEAD).copied().unwrap_or(0));
            averages[groups[row]].add(value, 1)
        })
    }

    fn merge_batch(
        &mut self,
        state: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> Result<()> {
        self.0.resize(group_count, Average::default());
        from_state(state)
            .zip(groups)
            .for_each(|((total, count), &at)| self.0[at].add(total, count));
        Ok(())
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(to_state(&emit_to.take_needed(&mut self.0)))
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let mut averages = vec![Average::default(); values[0].len()];
        each_integer(&values[0], filter, |row, value| averages[row].add(value, 1))?;
        Ok(to_state(&averages))
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let averages = emit_to.take_needed(&mut self.0).into_iter();
        Ok(Arc::new(averages.map(Average::value).collect::<Float64Array>()))
    }

    fn size(&self) -> usize {
        self.0.capacity() * size_of::<Average>()
    }
}
