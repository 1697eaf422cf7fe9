//! The running product of each group.

use std::fmt::Debug;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Decimal256Array, Float64Array, Int64Array,
};
use arrow::datatypes::{DataType, Decimal256Type, DecimalType, Float64Type, Int64Type};
use datafusion::common::{Result, ScalarValue, exec_datafusion_err};
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};

use super::factors::{Exact, Float};
use crate::aggregate::call::passing;
use crate::arrays::canonical::{cast, plain};

/// The widest decimal that Arrow has, with half of its digits after the point.
pub(super) const PRECISION: u8 = 76;
pub(super) const SCALE: i8 = 38;

pub(super) fn scale_of(data_type: &DataType) -> Option<i8> {
    match data_type {
        DataType::Decimal32(_, scale)
        | DataType::Decimal64(_, scale)
        | DataType::Decimal128(_, scale)
        | DataType::Decimal256(_, scale) => Some(*scale),
        _ => None,
    }
}

pub(super) fn plain_accumulator(result: &DataType) -> Box<dyn Accumulator> {
    match result {
        DataType::Float64 => Box::new(Products::<Float>::new(result.clone(), 1)),
        _ => Box::new(Products::<Exact>::new(result.clone(), 1)),
    }
}

/// A kind of running product. None stands for a NULL, or for a group with no values.
pub(super) trait Factor: Copy + Debug + Send + Sync + 'static {
    fn multiply(self, other: Self) -> Self;
    fn of_values(values: &ArrayRef) -> Result<Vec<Option<Self>>>;
    fn of_state(state: &[ArrayRef]) -> Vec<Option<Self>>;
    fn to_state(products: &[Option<Self>]) -> Vec<ArrayRef>;
    fn to_result(products: &[Option<Self>], result: &DataType) -> Result<ArrayRef>;
}

fn integers<F: Copy>(products: &[Option<F>], part: impl Fn(F) -> i64) -> ArrayRef {
    Arc::new(products.iter().map(|product| product.map(&part)).collect::<Int64Array>())
}

impl Factor for Exact {
    fn multiply(self, other: Self) -> Self {
        self.times(other)
    }

    fn of_values(values: &ArrayRef) -> Result<Vec<Option<Self>>> {
        let scale = scale_of(values.data_type()).unwrap_or(0);
        let digits = cast(values, &DataType::Decimal256(PRECISION, scale))?;
        let digits = digits.as_primitive::<Decimal256Type>().iter();
        Ok(digits.map(|digits| digits.map(|digits| Self::new(digits, scale))).collect())
    }

    fn of_state(state: &[ArrayRef]) -> Vec<Option<Self>> {
        let rests = state[0].as_primitive::<Decimal256Type>();
        let [twos, fives] = [1, 2].map(|at| state[at].as_primitive::<Int64Type>());
        let parts = rests.iter().zip(twos).zip(fives);
        parts.map(|((rest, twos), fives)| Some(Self { rest, twos: twos?, fives: fives? })).collect()
    }

    fn to_state(products: &[Option<Self>]) -> Vec<ArrayRef> {
        let rests: Decimal256Array = products.iter().map(|product| (*product)?.rest).collect();
        vec![
            Arc::new(rests.with_data_type(DataType::Decimal256(PRECISION, 0))),
            integers(products, |product| product.twos),
            integers(products, |product| product.fives),
        ]
    }

    fn to_result(products: &[Option<Self>], result: &DataType) -> Result<ArrayRef> {
        let scale = scale_of(result);
        let overflow = || match scale {
            None => exec_datafusion_err!("overflow: product does not fit in BIGINT"),
            Some(scale) => exec_datafusion_err!(
                "overflow: product does not fit exactly in DECIMAL({PRECISION}, {scale}); \
                 cast its argument to DOUBLE for a rounded product"
            ),
        };
        let digits = |product: Self| {
            let fits = |digits: &_| Decimal256Type::is_valid_decimal_precision(*digits, PRECISION);
            product.digits(scale.unwrap_or(0)).filter(fits).ok_or_else(overflow)
        };
        let digits = products.iter().map(|product| product.map(digits).transpose());
        let digits = digits.collect::<Result<Decimal256Array>>()?;
        if scale.is_some() {
            return Ok(Arc::new(digits.with_data_type(result.clone())));
        }
        let bigint = |digits: arrow::datatypes::i256| i64::try_from(digits.to_i128()?).ok();
        Ok(Arc::new(
            digits.try_unary::<_, Int64Type, _>(|digits| bigint(digits).ok_or_else(overflow))?,
        ))
    }
}

impl Factor for Float {
    fn multiply(self, other: Self) -> Self {
        self.times(other)
    }

    fn of_values(values: &ArrayRef) -> Result<Vec<Option<Self>>> {
        let values = cast(values, &DataType::Float64)?;
        let values = values.as_primitive::<Float64Type>().iter();
        Ok(values.map(|value| value.map(|value| Self::new(value, 0))).collect())
    }

    fn of_state(state: &[ArrayRef]) -> Vec<Option<Self>> {
        let parts =
            state[0].as_primitive::<Float64Type>().iter().zip(state[1].as_primitive::<Int64Type>());
        parts
            .map(|(mantissa, exponent)| Some(Self { mantissa: mantissa?, exponent: exponent? }))
            .collect()
    }

    fn to_state(products: &[Option<Self>]) -> Vec<ArrayRef> {
        let mantissas = products.iter().map(|product| product.map(|product| product.mantissa));
        vec![
            Arc::new(mantissas.collect::<Float64Array>()),
            integers(products, |product| product.exponent),
        ]
    }

    fn to_result(products: &[Option<Self>], _: &DataType) -> Result<ArrayRef> {
        Ok(Arc::new(
            products.iter().map(|product| product.map(Self::value)).collect::<Float64Array>(),
        ))
    }
}

#[derive(Debug)]
pub(super) struct Products<F> {
    products: Vec<Option<F>>,
    result: DataType,
}

impl<F: Factor> Products<F> {
    /// An accumulator of one group starts with `groups` at 1.
    pub fn new(result: DataType, groups: usize) -> Self {
        Self { products: vec![None; groups], result }
    }

    fn multiply(&mut self, factors: Vec<Option<F>>, groups: impl Iterator<Item = usize>) {
        for (factor, group) in factors.into_iter().zip(groups) {
            let product = &mut self.products[group];
            *product = product.zip(factor).map(|(a, b)| a.multiply(b)).or(*product).or(factor);
        }
    }

    fn factors(values: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<Option<F>>> {
        let mut factors = F::of_values(&plain(&values[0])?)?;
        if let Some(passes) = filter.map(passing) {
            for (factor, passes) in factors.iter_mut().zip(passes.iter()) {
                *factor = factor.filter(|_| passes);
            }
        }
        Ok(factors)
    }
}

impl<F: Factor> GroupsAccumulator for Products<F> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total: usize,
    ) -> Result<()> {
        self.products.resize(total, None);
        self.multiply(Self::factors(values, filter)?, groups.iter().copied());
        Ok(())
    }

    fn merge_batch(&mut self, state: &[ArrayRef], groups: &[usize], total: usize) -> Result<()> {
        self.products.resize(total, None);
        self.multiply(F::of_state(state), groups.iter().copied());
        Ok(())
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        F::to_result(&emit_to.take_needed(&mut self.products), &self.result)
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(F::to_state(&emit_to.take_needed(&mut self.products)))
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        Ok(F::to_state(&Self::factors(values, filter)?))
    }

    fn size(&self) -> usize {
        self.products.capacity() * size_of::<Option<F>>()
    }
}

impl<F: Factor> Accumulator for Products<F> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.multiply(Self::factors(values, None)?, std::iter::repeat(0));
        Ok(())
    }

    fn merge_batch(&mut self, state: &[ArrayRef]) -> Result<()> {
        self.multiply(F::of_state(state), std::iter::repeat(0));
        Ok(())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        ScalarValue::try_from_array(&F::to_result(&self.products, &self.result)?, 0)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        F::to_state(&self.products)
            .iter()
            .map(|part| ScalarValue::try_from_array(part, 0))
            .collect()
    }

    fn size(&self) -> usize {
        size_of::<Self>() + size_of::<Option<F>>()
    }
}
