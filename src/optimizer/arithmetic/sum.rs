//! `sum` of integers and decimals: right if the total fits, whatever its parts do.

use std::fmt::Debug;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Decimal32Type, Decimal64Type, Decimal128Type, Decimal256Type,
    DecimalType, Field, FieldRef, Int64Type, UInt64Type,
};
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, ReversedUDAF, Signature,
};
use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use super::integer::Integer;
use super::totals::{GroupTotals, Target, Total};

pub(super) fn function() -> Arc<AggregateUDF> {
    Arc::new(ExactSum(Sum::new()).into())
}

/// It has DataFusion's types but not its name, under which it would be split into sums of sums.
#[derive(Debug, PartialEq, Eq, Hash)]
struct ExactSum(Sum);

/// Boxes what `$make` makes of the [`Target`] of a sum of type `$type`.
macro_rules! for_target {
    ($type:expr, $make:expr) => {{
        let data_type = $type.clone();
        match data_type {
            DataType::Int64 => {
                Ok(Box::new($make(Target::<Int64Type> { data_type, greatest: None })))
            }
            DataType::UInt64 => {
                Ok(Box::new($make(Target::<UInt64Type> { data_type, greatest: None })))
            }
            DataType::Decimal32(p, s) => Ok(Box::new($make(decimal::<Decimal32Type>(p, s)))),
            DataType::Decimal64(p, s) => Ok(Box::new($make(decimal::<Decimal64Type>(p, s)))),
            DataType::Decimal128(p, s) => Ok(Box::new($make(decimal::<Decimal128Type>(p, s)))),
            DataType::Decimal256(p, s) => Ok(Box::new($make(decimal::<Decimal256Type>(p, s)))),
            other => internal_err!("an exact sum was planned for {other}"),
        }
    }};
}

fn decimal<T: DecimalType>(precision: u8, scale: i8) -> Target<T> {
    let greatest = T::MAX_FOR_EACH_PRECISION.get(usize::from(precision)).copied();
    Target { data_type: T::TYPE_CONSTRUCTOR(precision, scale), greatest }
}

impl AggregateUDFImpl for ExactSum {
    fn name(&self) -> &str {
        "exact_sum"
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.0.return_type(arguments)
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let field =
            |part, data_type| Field::new(format_state_name(args.name, part), data_type, true);
        let sum = args.return_type().clone();
        Ok(match args.is_distinct {
            true => vec![field("values", DataType::new_list(sum, true)).into()],
            false => vec![field("low", sum).into(), field("wraps", DataType::Int64).into()],
        })
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        match args.is_distinct {
            true => for_target!(args.return_type(), DistinctSum::new),
            false => for_target!(args.return_type(), PlainSum::new),
        }
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        !args.is_distinct
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        for_target!(args.return_type(), GroupTotals::new)
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }
}

#[derive(Debug)]
struct PlainSum<T: ArrowPrimitiveType> {
    target: Target<T>,
    total: Total<T::Native>,
    /// How many values are in the total. With none it is NULL.
    count: usize,
}

impl<T: ArrowPrimitiveType<Native: Integer>> PlainSum<T> {
    fn new(target: Target<T>) -> Self {
        Self { target, total: Total::default(), count: 0 }
    }

    fn low(&self) -> Result<ScalarValue> {
        let low = (self.count > 0).then_some(self.total.low);
        ScalarValue::new_primitive::<T>(low, &self.target.data_type)
    }

    fn checked(&self) -> Result<ScalarValue> {
        self.target.check(self.total).and_then(|()| self.low())
    }
}

/// Calls `visit` with each value that is not NULL, and returns how many there are.
fn each_value<T: ArrowPrimitiveType>(values: &dyn Array, visit: impl FnMut(T::Native)) -> usize {
    let values = values.as_primitive::<T>();
    match values.nulls() {
        None => values.values().iter().copied().for_each(visit),
        Some(nulls) => nulls.valid_indices().map(|row| values.value(row)).for_each(visit),
    }
    values.len() - values.null_count()
}

impl<T: ArrowPrimitiveType<Native: Integer> + Debug> Accumulator for PlainSum<T> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let mut total = self.total;
        self.count += each_value::<T>(&values[0], |value| total.add(value));
        self.total = total;
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.count -= each_value::<T>(&values[0], |value| self.total.subtract(value));
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![self.low()?, self.total.wraps.into()])
    }

    fn merge_batch(&mut self, state: &[ArrayRef]) -> Result<()> {
        each_value::<Int64Type>(&state[1], |wraps| self.total.wraps += wraps);
        self.update_batch(state)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.checked()
    }

    fn size(&self) -> usize {
        size_of_val(self)
    }
}

#[derive(Debug)]
struct DistinctSum<T: ArrowPrimitiveType> {
    sum: PlainSum<T>,
    /// How often each value is present, so that a sliding window knows when the last one leaves.
    counts: HashMap<T::Native, usize>,
}

impl<T: ArrowPrimitiveType<Native: Integer>> DistinctSum<T> {
    fn new(target: Target<T>) -> Self {
        Self { sum: PlainSum::new(target), counts: HashMap::new() }
    }
}

impl<T: ArrowPrimitiveType<Native: Integer> + Debug> Accumulator for DistinctSum<T> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        each_value::<T>(&values[0], |value| {
            *self.counts.entry(value).or_insert_with(|| {
                self.sum.total.add(value);
                0
            }) += 1;
        });
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        each_value::<T>(&values[0], |value| {
            if let Entry::Occupied(mut count) = self.counts.entry(value) {
                *count.get_mut() -= 1;
                if *count.get() == 0 {
                    self.sum.total.subtract(count.remove_entry().0);
                }
            }
        });
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let values = self.sum.target.array(self.counts.keys().copied().collect(), None);
        Ok(vec![SingleRowListArrayBuilder::new(values).build_list_scalar()])
    }

    fn merge_batch(&mut self, state: &[ArrayRef]) -> Result<()> {
        state[0].as_list::<i32>().iter().flatten().try_for_each(|part| self.update_batch(&[part]))
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.sum.count = self.counts.len();
        self.sum.checked()
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.counts.allocation_size()
    }
}
