//! `+`, `-`, `*` and negation as functions that check.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Datum, PrimitiveArray, Scalar, downcast_integer};
use arrow::buffer::NullBuffer;
use arrow::compute::kernels::numeric;
use arrow::datatypes::{
    ArrowNativeTypeOp, ArrowPrimitiveType, DataType, Decimal32Type, Decimal64Type, Decimal128Type,
    Decimal256Type, DecimalType, Field, FieldRef,
};
use arrow::error::ArrowError;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::binary::BinaryTypeCoercer;
use datafusion::logical_expr::interval_arithmetic::Interval;
use datafusion::logical_expr::{
    ColumnarValue, Operator, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Volatility,
};

use super::integer::Integer;
use super::overflow::overflow;
use crate::optimizer::kernel::has_untyped_null;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Operation {
    Add,
    Subtract,
    Multiply,
    Negate,
}

impl Operation {
    pub fn of(operator: Operator) -> Option<Self> {
        let binary = [Self::Add, Self::Subtract, Self::Multiply];
        binary.into_iter().find(|operation| operation.operator() == operator)
    }

    fn operator(self) -> Operator {
        match self {
            Self::Add => Operator::Plus,
            Self::Subtract | Self::Negate => Operator::Minus,
            Self::Multiply => Operator::Multiply,
        }
    }

    /// Whether DataFusion's own operator could give a wrong `result` in silence, or is slower.
    pub fn is_ours(self, result: &DataType) -> bool {
        // A decimal result gets all the digits that it may need, unless its type has no more.
        let gains = match *result {
            DataType::Decimal32(digits, _) => digits == Decimal32Type::MAX_PRECISION,
            DataType::Decimal64(digits, _) => digits == Decimal64Type::MAX_PRECISION,
            DataType::Decimal128(..) => true,
            DataType::Decimal256(digits, _) => digits == Decimal256Type::MAX_PRECISION,
            _ => return result.is_integer(),
        };
        gains && self != Self::Negate
    }

    pub fn function(self) -> ScalarUDF {
        let operands = if self == Self::Negate { 1 } else { 2 };
        Exact { operation: self, signature: Signature::any(operands, Volatility::Immutable) }.into()
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Exact {
    operation: Operation,
    signature: Signature,
}

impl ScalarUDFImpl for Exact {
    fn name(&self) -> &str {
        match self.operation {
            Operation::Add => "exact_add",
            Operation::Subtract => "exact_subtract",
            Operation::Multiply => "exact_multiply",
            Operation::Negate => "exact_negate",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn is_strict(&self) -> bool {
        true
    }

    fn return_type(&self, operands: &[DataType]) -> Result<DataType> {
        match operands {
            [left, right] => {
                BinaryTypeCoercer::new(left, &self.operation.operator(), right).get_result_type()
            }
            _ => Ok(operands[0].clone()),
        }
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let types: Vec<_> = args.arg_fields.iter().map(|field| field.data_type().clone()).collect();
        let nullable = args.arg_fields.iter().any(|field| field.is_nullable());
        Ok(Arc::new(Field::new(self.name(), self.return_type(&types)?, nullable)))
    }

    /// Nothing is known but the type, without which `abs` of this cannot be a sort key.
    fn evaluate_bounds(&self, operands: &[&Interval]) -> Result<Interval> {
        let types: Vec<_> = operands.iter().map(|operand| operand.data_type()).collect();
        Interval::make_unbounded(&self.return_type(&types).unwrap_or(DataType::Null))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let result = call.return_field.data_type();
        if has_untyped_null(&call.args) {
            return Ok(ColumnarValue::Scalar(result.try_into()?));
        }
        let zero = || ScalarValue::new_zero(result).map(ColumnarValue::Scalar);
        let (left, right) = match &call.args[..] {
            [left, right] => (Operand::new(left)?, Operand::new(right)?),
            negated => (Operand::new(&zero()?)?, Operand::new(&negated[0])?),
        };
        macro_rules! integers_of {
            ($type:ty) => {
                integers::<$type>(self.operation, &left, &right)
            };
        }
        let values = downcast_integer! {
            result => (integers_of),
            DataType::Decimal32(..) => decimals::<Decimal32Type>(self.operation, &left, &right, result),
            DataType::Decimal64(..) => decimals::<Decimal64Type>(self.operation, &left, &right, result),
            DataType::Decimal128(..) => match short_decimals(self.operation, &left, &right, result) {
                Some(values) => Ok(values),
                None => decimals::<Decimal128Type>(self.operation, &left, &right, result),
            },
            DataType::Decimal256(..) => decimals::<Decimal256Type>(self.operation, &left, &right, result),
            other => internal_err!("{} was planned for {other}", self.name()),
        }?;
        Ok(match left.is_constant && right.is_constant {
            true => ColumnarValue::Scalar(ScalarValue::try_from_array(&values, 0)?),
            false => ColumnarValue::Array(values),
        })
    }
}

/// A column, or a constant as an array of one.
struct Operand {
    values: ArrayRef,
    is_constant: bool,
}

impl Operand {
    fn new(value: &ColumnarValue) -> Result<Self> {
        let is_constant = matches!(value, ColumnarValue::Scalar(_));
        Ok(Self { values: value.to_array(1)?, is_constant })
    }

    fn datum(&self) -> Box<dyn Datum> {
        match self.is_constant {
            true => Box::new(Scalar::new(Arc::clone(&self.values))),
            false => Box::new(Arc::clone(&self.values)),
        }
    }
}

fn integers<T>(operation: Operation, left: &Operand, right: &Operand) -> Result<ArrayRef>
where
    T: ArrowPrimitiveType<Native: Integer>,
{
    match operation {
        Operation::Add => combine::<T>(left, '+', right, Integer::add),
        Operation::Subtract | Operation::Negate => {
            combine::<T>(left, '-', right, Integer::subtract)
        }
        Operation::Multiply => combine::<T>(left, '*', right, Integer::multiply),
    }
}

/// Looks closer only if some row wrapped, which may be one that is NULL.
fn combine<T: ArrowPrimitiveType<Native: Integer>>(
    left: &Operand,
    symbol: char,
    right: &Operand,
    operate: impl Fn(T::Native, T::Native) -> (T::Native, bool),
) -> Result<ArrayRef> {
    let (values, wrapped) = every_row::<T>(left, right, &operate);
    if wrapped {
        let [a, b] = [left, right].map(|operand| operand.values.as_primitive::<T>().values());
        let valid = (0..values.len()).filter(|&row| values.is_valid(row));
        let mut pairs = valid.map(|row| (a[row % a.len()], b[row % b.len()]));
        if let Some((a, b)) = pairs.find(|&(a, b)| operate(a, b).1) {
            return Err(overflow(format_args!("{a} {symbol} {b}"), &T::DATA_TYPE));
        }
    }
    Ok(Arc::new(values))
}

/// Computes every row without a branch, NULL or not, and tells whether `operate` flagged any.
fn every_row<T: ArrowPrimitiveType>(
    left: &Operand,
    right: &Operand,
    operate: impl Fn(T::Native, T::Native) -> (T::Native, bool),
) -> (PrimitiveArray<T>, bool) {
    let rows = if left.is_constant { right.values.len() } else { left.values.len() };
    let nulls_of = |operand: &Operand| match operand.is_constant {
        true => operand.values.is_null(0).then(|| NullBuffer::new_null(rows)),
        false => operand.values.nulls().cloned(),
    };
    let nulls = NullBuffer::union(nulls_of(left).as_ref(), nulls_of(right).as_ref());
    let [a, b] = [left, right].map(|operand| &operand.values.as_primitive::<T>().values()[..]);

    let mut values = vec![T::Native::ZERO; rows];
    let store = |wrapped: bool, (slot, (value, wraps)): (&mut T::Native, (T::Native, bool))| {
        *slot = value;
        wrapped | wraps
    };
    let slots = values.iter_mut();
    let wrapped = match (a, b) {
        (&[a], b) => slots.zip(b.iter().map(|&b| operate(a, b))).fold(false, store),
        (a, &[b]) => slots.zip(a.iter().map(|&a| operate(a, b))).fold(false, store),
        (a, b) => slots.zip(a.iter().zip(b).map(|(&a, &b)| operate(a, b))).fold(false, store),
    };
    (PrimitiveArray::new(values.into(), nulls), wrapped)
}

/// The result if all operands fit 64 bits, as nearly all do. It then fits 38 digits with no check,
/// and takes one multiplication of the processor's, where a checked one of 128 bits takes several.
fn short_decimals(
    operation: Operation,
    left: &Operand,
    right: &Operand,
    result: &DataType,
) -> Option<ArrayRef> {
    let scales = [left.values.data_type(), right.values.data_type(), result].map(|of| match of {
        DataType::Decimal128(_, scale) => Some(i32::from(*scale)),
        _ => None,
    });
    let [Some(left_scale), Some(right_scale), Some(scale)] = scales else { return None };
    let short = |value: i128| i128::from(value as i64);
    let is_long = |a: i128, b: i128| (short(a) ^ a) | (short(b) ^ b) != 0;
    let (values, any_long) = if operation == Operation::Multiply {
        (scale == left_scale + right_scale).then_some(())?;
        every_row::<Decimal128Type>(left, right, |a, b| (short(a) * short(b), is_long(a, b)))
    } else {
        let factor = |own: i32| 10_i64.checked_pow(u32::try_from(scale - own).ok()?);
        let sign = if operation == Operation::Add { 1 } else { -1 };
        let (x, y) = (factor(left_scale)?, factor(right_scale)? * sign);
        let add = |a, b| (short(a) * i128::from(x) + short(b) * i128::from(y), is_long(a, b));
        every_row::<Decimal128Type>(left, right, add)
    };
    (!any_long).then(|| Arc::new(values.with_data_type(result.clone())) as ArrayRef)
}

/// Arrow checks that a result fits its integer, but not that it fits its precision.
fn decimals<T: DecimalType>(
    operation: Operation,
    left: &Operand,
    right: &Operand,
    result: &DataType,
) -> Result<ArrayRef> {
    let kernel = match operation {
        Operation::Add => numeric::add,
        Operation::Subtract | Operation::Negate => numeric::sub,
        Operation::Multiply => numeric::mul,
    };
    let too_large = || overflow(format_args!("the result of {}", operation.operator()), result);
    let values = kernel(&*left.datum(), &*right.datum()).map_err(|error| match error {
        ArrowError::ArithmeticOverflow(_) => too_large(),
        other => other.into(),
    })?;
    let greatest = T::MAX_FOR_EACH_PRECISION[usize::from(T::MAX_PRECISION)];
    let fits = |value: T::Native| (greatest.neg_wrapping()..=greatest).contains(&value);
    let decimals = values.as_primitive::<T>();
    let all_fit =
        decimals.values().iter().copied().all(fits) || decimals.iter().flatten().all(fits);
    if all_fit { Ok(values) } else { Err(too_large()) }
}
