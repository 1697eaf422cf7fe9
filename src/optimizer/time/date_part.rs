//! `date_part` and `extract`, where DataFusion's go wrong or are slow.
//!
//! It counts a year of an interval as 360 days in `epoch`, and drops the fraction of an interval's
//! `millisecond`. And it rewrites `extract(year FROM t) < 9999` to a comparison with NULL if the
//! type of `t` cannot hold that year. It also works out a whole date and time for any one field.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, Int32Array};
use arrow::datatypes::{DataType, FieldRef, IntervalMonthDayNanoType};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions::datetime::date_part::DatePartFunc;
use datafusion::logical_expr::preimage::PreimageResult;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
};
use tallyql_udfs::internal::Readings;

use super::calendar;
use super::convert::INTERVAL;
use super::ticks::SECOND;

pub(crate) fn function() -> ScalarUDF {
    DatePart(DatePartFunc::new()).into()
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct DatePart(DatePartFunc);

impl ScalarUDFImpl for DatePart {
    fn name(&self) -> &str {
        "exact_date_part"
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn is_strict(&self) -> bool {
        self.0.is_strict()
    }

    fn return_type(&self, args: &[DataType]) -> Result<DataType> {
        self.0.return_type(args)
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        self.0.return_field_from_args(args)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        if let [ColumnarValue::Scalar(part), values] = &call.args[..]
            && values.data_type() == INTERVAL
            && let Some(part) = part.try_as_str().flatten()
            && let Some(parts) = of_intervals(part, &values.to_array(1)?)
        {
            return Ok(match values {
                ColumnarValue::Scalar(_) => ScalarValue::try_from_array(&parts, 0)?.into(),
                ColumnarValue::Array(_) => parts.into(),
            });
        } else if let [ColumnarValue::Scalar(part), ColumnarValue::Array(points)] = &call.args[..]
            && let Some(parts) = part.try_as_str().flatten().and_then(|it| of_points(it, points))
        {
            return Ok(parts.into());
        }
        self.0.invoke_with_args(call)
    }

    fn preimage(&self, args: &[Expr], of: &Expr, info: &SimplifyContext) -> Result<PreimageResult> {
        Ok(match self.0.preimage(args, of, info)? {
            PreimageResult::Range { interval, .. } if interval.is_unbounded() => {
                PreimageResult::None
            }
            other => other,
        })
    }
}

fn of_points(part: &str, points: &ArrayRef) -> Option<ArrayRef> {
    const PARTS: &str = "year quarter month week day hour minute second millisecond microsecond \
                         dow isodow doy isoyear";
    let part = PARTS.split(' ').find(|known| *known == part)?;
    let parts = Readings::of_plain(points)?.field_named(part)?;
    let parts: Vec<_> = parts.iter().map(|&part| part as i32).collect();
    Some(Arc::new(Int32Array::new(parts.into(), points.nulls().cloned())))
}

fn of_intervals(part: &str, intervals: &ArrayRef) -> Option<ArrayRef> {
    let intervals = intervals.as_primitive::<IntervalMonthDayNanoType>();
    let part = part.trim_matches(['\'', '"']).to_ascii_lowercase();
    let within_minute = |unit: i64| -> ArrayRef {
        let parts: Int32Array =
            intervals.unary(|it| (it.nanoseconds % (60 * SECOND) / unit) as i32);
        Arc::new(parts)
    };
    match part.as_str() {
        "epoch" => {
            let seconds: Float64Array = intervals.unary(calendar::seconds);
            Some(Arc::new(seconds))
        }
        "millisecond" | "milliseconds" => Some(within_minute(1_000_000)),
        "microsecond" | "microseconds" => Some(within_minute(1_000)),
        _ => None,
    }
}
