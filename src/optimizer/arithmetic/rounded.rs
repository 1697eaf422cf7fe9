//! Decimal arithmetic that rounds its result to the places of a type that a rule chose.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, PrimitiveArray};
use arrow::compute::{cast, try_binary};
use arrow::datatypes::{
    ArrowNativeTypeOp, DataType, Decimal128Type, Decimal256Type, DecimalType, i256,
};
use arrow::error::ArrowError;
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::Operator;

use super::integer::Integer;
use super::overflow::overflow;
use crate::optimizer::kernel::{Call, Kernel};

/// Each takes two integers or decimals. `IntegerDivide` cuts off, and the others round.
pub(super) const KERNELS: [(Operator, Kernel); 6] = [
    (Operator::Plus, Kernel::new("rounded_add", |call| run(Operator::Plus, call))),
    (Operator::Minus, Kernel::new("rounded_subtract", |call| run(Operator::Minus, call))),
    (Operator::Multiply, Kernel::new("rounded_multiply", |call| run(Operator::Multiply, call))),
    (Operator::Divide, Kernel::new("rounded_divide", |call| run(Operator::Divide, call))),
    (Operator::Modulo, Kernel::new("exact_remainder", |call| run(Operator::Modulo, call))),
    (
        Operator::IntegerDivide,
        Kernel::new("truncated_divide", |call| run(Operator::IntegerDivide, call)),
    ),
];

/// The digits of an integer or decimal type: before the point, and after it.
pub(crate) fn digits(data_type: &DataType) -> Option<(i16, i16)> {
    use DataType::*;
    Some(match *data_type {
        Int8 | UInt8 => (3, 0),
        Int16 | UInt16 => (5, 0),
        Int32 | UInt32 => (10, 0),
        Int64 | UInt64 => (20, 0),
        Decimal32(all, places)
        | Decimal64(all, places)
        | Decimal128(all, places)
        | Decimal256(all, places) => (i16::from(all) - i16::from(places), places.into()),
        _ => return None,
    })
}

fn run(operator: Operator, call: &Call) -> Result<ArrayRef> {
    compute(operator, &call.column(0)?, &call.column(1)?, call.result)
}

/// `left operator right` as decimals of the type `result`, halves going away from zero.
pub(super) fn compute(
    operator: Operator,
    left: &ArrayRef,
    right: &ArrayRef,
    result: &DataType,
) -> Result<ArrayRef> {
    let types = [left.data_type(), right.data_type(), result];
    let [Some((_, left_places)), Some((_, right_places)), Some((_, places))] = types.map(digits)
    else {
        return internal_err!("decimal arithmetic was planned for {types:?}");
    };
    let shifts = shifts(operator, left_places, right_places, places);
    let (narrow, wide) = (Formula::<i128>::new(operator, shifts), Formula::new(operator, shifts));
    let wide = |a: i256, b: i256| wide.as_ref()?.apply(a, b);
    let is_wide = |data_type: &&DataType| matches!(data_type, DataType::Decimal256(..));
    let values = if types.iter().any(is_wide) {
        each::<Decimal256Type>(operator, left, right, places, wide)
    } else {
        each::<Decimal128Type>(operator, left, right, places, |a, b| {
            let quick = narrow.as_ref().and_then(|narrow| narrow.apply(a, b));
            quick.or_else(|| wide(i256::from_i128(a), i256::from_i128(b))?.to_i128())
        })
    };
    let too_large = || overflow(format_args!("the result of {operator}"), result);
    let values = values.map_err(|error| match error {
        ArrowError::ArithmeticOverflow(_) => too_large(),
        other => other.into(),
    })?;
    if let (Some(values), DataType::Decimal128(..)) = (values.as_primitive_opt(), result) {
        let values: &PrimitiveArray<Decimal128Type> = values;
        return Ok(Arc::new(values.clone().with_data_type(result.clone())));
    }
    let narrowed = cast(&values, result)?;
    if narrowed.null_count() > values.null_count() { Err(too_large()) } else { Ok(narrowed) }
}

/// Applies `operate` to the unscaled values of each row. `None` is an overflow.
fn each<T: DecimalType>(
    operator: Operator,
    left: &ArrayRef,
    right: &ArrayRef,
    places: i16,
    operate: impl Fn(T::Native, T::Native) -> Option<T::Native>,
) -> Result<ArrayRef, ArrowError> {
    let unscaled = |values: &ArrayRef| match values.as_primitive_opt::<T>() {
        Some(values) => Ok::<_, ArrowError>(values.clone()),
        None => {
            let places = digits(values.data_type()).map_or(0, |(_, places)| places as i8);
            let values = cast(values, &T::TYPE_CONSTRUCTOR(T::MAX_PRECISION, places))?;
            Ok(values.as_primitive::<T>().clone())
        }
    };
    let divides = matches!(operator, Operator::Divide | Operator::IntegerDivide | Operator::Modulo);
    let values: PrimitiveArray<T> = try_binary(&unscaled(left)?, &unscaled(right)?, |a, b| {
        if divides && b.is_zero() {
            return Err(ArrowError::DivideByZero);
        }
        let fits = |value: &T::Native| T::is_valid_decimal_precision(*value, T::MAX_PRECISION);
        operate(a, b).filter(fits).ok_or_else(|| ArrowError::ArithmeticOverflow(String::new()))
    })?;
    Ok(Arc::new(values.with_data_type(T::TYPE_CONSTRUCTOR(T::MAX_PRECISION, places as i8))))
}

/// The powers of ten that the operands are multiplied by, and that the outcome is divided by.
fn shifts(operator: Operator, left: i16, right: i16, result: i16) -> [i16; 3] {
    let (up, down) = (|shift: i16| shift.max(0), |shift: i16| (-shift).max(0));
    match operator {
        Operator::Divide | Operator::IntegerDivide => {
            [up(result - left + right), down(result - left + right), 0]
        }
        Operator::Multiply => [up(result - left - right), 0, down(result - left - right)],
        _ => {
            let common = left.max(right).max(result);
            [common - left, common - right, common - result]
        }
    }
}

struct Formula<N> {
    operator: Operator,
    factors: [N; 3],
}

impl<N: Integer> Formula<N> {
    /// `None` if a factor does not fit in `N`.
    fn new(operator: Operator, shifts: [i16; 3]) -> Option<Self> {
        let [left, right, result] =
            shifts.map(|shift| N::usize_as(10).pow_checked(shift.unsigned_abs().into()).ok());
        Some(Self { operator, factors: [left?, right?, result?] })
    }

    /// `None` if any step does not fit in `N`.
    #[inline]
    fn apply(&self, a: N, b: N) -> Option<N> {
        let checked = |(value, wrapped): (N, bool)| (!wrapped).then_some(value);
        let [left, right, result] = self.factors;
        let (a, b) = (checked(a.multiply(left))?, checked(b.multiply(right))?);
        let exact = match self.operator {
            Operator::Divide => return Some(divide(a, b)),
            Operator::IntegerDivide => return Some(a.div_wrapping(b)),
            Operator::Modulo => a.mod_wrapping(b),
            Operator::Multiply => checked(a.multiply(b))?,
            Operator::Minus => checked(a.subtract(b))?,
            _ => checked(a.add(b))?,
        };
        Some(divide(exact, result))
    }
}

/// The nearest integer to `a / b`, halves going away from zero.
#[inline]
fn divide<N: Integer>(a: N, b: N) -> N {
    let size = |value: N| if value < N::ZERO { value.neg_wrapping() } else { value };
    let quotient = a.div_wrapping(b);
    let rest = size(a.sub_wrapping(quotient.mul_wrapping(b)));
    match (rest >= size(b).sub_wrapping(rest), (a < N::ZERO) == (b < N::ZERO)) {
        (false, _) => quotient,
        (true, true) => quotient.add_wrapping(N::ONE),
        (true, false) => quotient.sub_wrapping(N::ONE),
    }
}
