//! Choosing the accumulator for an aggregate over a frame.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{Accumulator, AggregateUDF};

use super::interface::Frame;
use super::nth::FrameNth;
use super::quantile::FrameQuantile;
use super::segment_tree::SegmentTree;
use super::tally::FrameTally;
use super::two_stacks::TwoStacks;
use crate::aggregate::arguments::constant;
use crate::aggregate::call::Call;
use crate::aggregate::factory::AccumulatorFactory;
use crate::aggregate::percentile;
use crate::aggregate::summary::{Moments, Total};

/// An accumulator for frames of one of our own aggregates, if there is a better one than its own.
/// Rows leave the frames only if they are `is_sliding`.
pub(crate) fn for_call(
    call: Arc<Call>,
    args: &AccumulatorArgs,
    is_sliding: bool,
) -> Option<Box<dyn Accumulator>> {
    FrameTally::new(call, args.expr_fields[0].data_type(), is_sliding).map(Frame::into_accumulator)
}

/// An accumulator for frames of any other `function`.
///
/// `known_name` is the function's name if that tells what it computes. Nothing is assumed of others.
pub(crate) fn for_function(
    function: &Arc<AggregateUDF>,
    known_name: Option<&str>,
    args: AccumulatorArgs,
    is_sliding: bool,
) -> Result<Box<dyn Accumulator>> {
    let (name, result) = (known_name.unwrap_or_default(), args.return_type());
    if let Some(n) = place(name, &args)? {
        return Ok(FrameNth::new(n, result, is_sliding).into_accumulator());
    }
    let fraction = match name {
        "median" => Some(0.5),
        percentile::NAME => Some(percentile::fraction(&args)?),
        _ => None,
    };
    if let Some(frame) = fraction.and_then(|it| FrameQuantile::new(it, result, args.is_distinct)) {
        return Ok(frame.into_accumulator());
    }
    let tree = || SegmentTree::new(AccumulatorFactory::without_distinct(function, &args));
    if args.is_distinct {
        return Ok(tree().distinct().into_accumulator());
    }
    if !is_sliding {
        return function.accumulator(args);
    }
    if let Some(finalizer) = Total::finalizer(name).filter(|_| result == &DataType::Float64) {
        return Ok(TwoStacks::new(finalizer).into_accumulator());
    }
    if let Some(finalizer) = Moments::finalizer(name) {
        return Ok(TwoStacks::new(finalizer).into_accumulator());
    }
    let own = function.create_sliding_accumulator(args.clone())?;
    // DataFusion's `bit_xor` gives 0, not NULL, once the last value has left.
    let is_exact = own.supports_retract_batch() && name != "bit_xor";
    Ok(if is_exact { own } else { tree().into_accumulator() })
}

/// The row that the function takes its value from, if it is one of those that do.
fn place(name: &str, args: &AccumulatorArgs) -> Result<Option<i64>> {
    Ok(match name {
        "first_value" => Some(1),
        "last_value" => Some(-1),
        "nth_value" => {
            let n = args.exprs.get(1).and_then(constant).filter(|n| n.data_type().is_integer());
            match n.map(|n| n.cast_to(&DataType::Int64)) {
                Some(Ok(ScalarValue::Int64(Some(n)))) => Some(n),
                _ => return plan_err!("nth_value: n must be a constant whole number"),
            }
        }
        _ => None,
    })
}
