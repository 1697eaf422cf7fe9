//! The window function `fill`. Its second argument is the window's sort key, which a planner adds.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Decimal128Array, Float64Array, Int64Array};
use arrow::compute::kernels::zip::zip;
use arrow::compute::{self, is_null};
use arrow::datatypes::{DataType, Decimal128Type, Field, FieldRef, Float64Type, Int64Type};
use datafusion::common::{Result, plan_err};
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{
    Documentation, PartitionEvaluator, Signature, Volatility, WindowUDFImpl,
};

use crate::arrays::canonical::{cast, plain, plain_type};
use crate::define::{Definition, sql_name};

pub(super) fn register(definition: Definition, registry: &mut dyn FunctionRegistry) -> Result<()> {
    let signature = Signature::any(2, Volatility::Immutable);
    let fill = Fill { signature, documentation: definition.documentation() };
    registry.register_udwf(Arc::new(fill.into())).map(drop)
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Fill {
    signature: Signature,
    documentation: Documentation,
}

impl WindowUDFImpl for Fill {
    fn name(&self) -> &str {
        "fill"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(&self.documentation)
    }

    fn field(&self, args: WindowUDFFieldArgs) -> Result<FieldRef> {
        let types: Vec<_> =
            args.input_fields().iter().map(|it| plain_type(it.data_type())).collect();
        match (&types[..], types.iter().find(|it| !it.is_numeric() && !counts_time(it))) {
            ([value, _], None) => Ok(Field::new(args.name(), value.clone(), true).into()),
            (_, other) => plan_err!(
                "fill takes numbers, dates or times as its value and its key, not {}",
                sql_name(other.unwrap_or(&DataType::Null))
            ),
        }
    }

    fn partition_evaluator(
        &self,
        _: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        Ok(Box::new(Evaluator))
    }
}

fn counts_time(data_type: &DataType) -> bool {
    use DataType::{Date32, Duration, Time64, Timestamp};
    matches!(data_type, Date32 | Duration(_) | Time64(_) | Timestamp(..))
}

#[derive(Debug)]
struct Evaluator;

impl PartitionEvaluator for Evaluator {
    fn evaluate_all(&mut self, args: &[ArrayRef], _: usize) -> Result<ArrayRef> {
        let (values, mut keys) = (plain(&args[0])?, plain(&args[1])?);
        if values.null_count() == 0 {
            return Ok(values);
        } else if counts_time(keys.data_type()) {
            keys = cast(&keys, &DataType::Int64)?;
        }
        let keys = cast(&keys, &DataType::Float64)?;
        let gaps = gaps(&values, keys.as_primitive());
        let filled: ArrayRef = match values.data_type() {
            DataType::Decimal128(digits, _) => {
                let known = values.as_primitive::<Decimal128Type>();
                let filled: Decimal128Array =
                    gaps.map(|gap| gap?.whole(|row| known.value(row))).collect();
                let filled = filled.null_if_overflow_precision(*digits);
                Arc::new(filled.with_data_type(values.data_type().clone()))
            }
            of if of.is_integer() || counts_time(of) => {
                let known = cast(&values, &DataType::Int64)?;
                let known = known.as_primitive::<Int64Type>();
                let fill =
                    |gap: Option<Gap>| gap?.whole(|row| known.value(row).into())?.try_into().ok();
                Arc::new(gaps.map(fill).collect::<Int64Array>())
            }
            _ => {
                let known = cast(&values, &DataType::Float64)?;
                let known = known.as_primitive::<Float64Type>();
                let fill = |gap: Gap| {
                    let (from, to) = (known.value(gap.from), known.value(gap.to));
                    if gap.along == 0.0 { from } else { from + gap.share_of(to - from) }
                };
                Arc::new(gaps.map(|gap| gap.map(fill)).collect::<Float64Array>())
            }
        };
        // A line that leaves the range of the type gives NULL.
        let filled = compute::cast(&filled, values.data_type())?;
        Ok(zip(&is_null(&values)?, &filled, &values)?)
    }
}

/// A row that has no value, and the two rows whose line it is put on.
#[derive(Clone, Copy)]
struct Gap {
    from: usize,
    to: usize,
    /// The distances from the key of `from` to the row's own, and to that of `to`.
    along: f64,
    across: f64,
}

impl Gap {
    fn share_of(self, rise: f64) -> f64 {
        rise * self.along / self.across
    }

    /// The value among whole numbers, cut toward zero.
    fn whole(self, known: impl Fn(usize) -> i128) -> Option<i128> {
        let from = known(self.from);
        let step = self.share_of(known(self.to).checked_sub(from)? as f64);
        let floor = from.checked_add(step.floor() as i128)?;
        Some(floor + i128::from(floor < 0 && step.fract() != 0.0))
    }
}

/// For each row, its [`Gap`] if it has a key and no value.
fn gaps<'a>(
    values: &'a ArrayRef,
    keys: &'a Float64Array,
) -> impl Iterator<Item = Option<Gap>> + 'a {
    let has_key = move |row: usize| keys.is_valid(row) && keys.value(row).is_finite();
    let known: Vec<_> =
        (0..keys.len()).filter(|&row| has_key(row) && values.is_valid(row)).collect();
    (0..keys.len()).map(move |row| {
        let last = known.len().checked_sub(1).filter(|_| has_key(row) && values.is_null(row))?;
        let before = known.partition_point(|&it| it < row);
        let first = before.saturating_sub(1).min(last.saturating_sub(1));
        let (from, to) = (known[first], known[last.min(first + 1)]);
        let (along, across) =
            (keys.value(row) - keys.value(from), keys.value(to) - keys.value(from));
        let (along, across) = if across == 0.0 { (0.0, 1.0) } else { (along, across) };
        Some(Gap { from, to, along, across })
    })
}
