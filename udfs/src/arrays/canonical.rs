//! Putting arrays of any type into the form that the states need.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, make_array};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Float16Type, Float32Type, Float64Type, IntervalDayTime,
    IntervalDayTimeType, IntervalMonthDayNano, IntervalMonthDayNanoType, IntervalUnit,
};
use arrow::temporal_conversions::{MILLISECONDS_IN_DAY, NANOSECONDS_IN_DAY};
use datafusion::common::Result;

use crate::arrays::span_text::span_texts;
use crate::arrays::view::{as_ascii, compacted};

/// The type of a function's results for this type of input: no dictionary, and text as views,
/// which have no 2 GiB limit.
pub(crate) fn plain_type(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Dictionary(_, values) => plain_type(values),
        DataType::RunEndEncoded(_, values) => plain_type(values.data_type()),
        DataType::Utf8 | DataType::LargeUtf8 => DataType::Utf8View,
        DataType::Binary | DataType::LargeBinary => DataType::BinaryView,
        other => other.clone(),
    }
}

pub(crate) fn cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    if array.data_type() == to {
        return Ok(Arc::clone(array));
    }
    let bytes = array.as_binary_view_opt().filter(|_| to == &DataType::Utf8View);
    if let Some(text) = bytes.and_then(as_ascii) {
        return Ok(Arc::new(text));
    } else if let (DataType::Interval(_) | DataType::Duration(_), DataType::Utf8View) =
        (array.data_type(), to)
    {
        return Ok(Arc::new(span_texts(array)?));
    }
    let strict = arrow::compute::CastOptions { safe: false, ..Default::default() };
    Ok(arrow::compute::cast_with_options(array, to, &strict)?)
}

/// The array as a function takes it: with no dictionary, and text as views.
pub fn plain(array: &ArrayRef) -> Result<ArrayRef> {
    cast(array, &plain_type(array.data_type()))
}

/// Whether values of this type are floats or contain some.
pub fn has_floats(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | FixedSizeList(item, _)
        | Map(item, _)
        | RunEndEncoded(_, item) => has_floats(item.data_type()),
        Struct(fields) => fields.iter().any(|field| has_floats(field.data_type())),
        Union(fields, _) => fields.iter().any(|(_, field)| has_floats(field.data_type())),
        Dictionary(_, values) => has_floats(values),
        other => other.is_floating(),
    }
}

/// Turns `-0.0` into `0.0` and every NaN into the one that sorts last, at any depth.
pub fn canonical_floats(array: &ArrayRef) -> Result<ArrayRef> {
    canonical::<true>(array)
}

/// As [`canonical_floats`], but zeros keep their signs.
pub fn canonical_nans(array: &ArrayRef) -> Result<ArrayRef> {
    canonical::<false>(array)
}

fn canonical<const ZEROS: bool>(array: &ArrayRef) -> Result<ArrayRef> {
    type Half = <Float16Type as ArrowPrimitiveType>::Native;
    macro_rules! canonical {
        ($array:expr, $type:ty, $zero:expr, $nan:expr) => {{
            let floats = $array.as_primitive::<$type>();
            let form = |x: <$type as ArrowPrimitiveType>::Native| match x.is_nan() {
                true => $nan,
                false if ZEROS => x + $zero,
                false => x,
            };
            // Most arrays need no change. Finding that out is one pass with no branch and no copy.
            let values = floats.values().iter();
            match values.fold(0, |changes, &x| changes | (form(x).to_bits() ^ x.to_bits())) {
                0 => Arc::clone($array),
                _ => Arc::new(floats.unary::<_, $type>(form)),
            }
        }};
    }
    if !has_floats(array.data_type()) {
        return Ok(Arc::clone(array));
    }
    map_leaves(array, &|leaf| match leaf.data_type() {
        DataType::Float64 => canonical!(leaf, Float64Type, 0.0, f64::NAN),
        DataType::Float32 => canonical!(leaf, Float32Type, 0.0, f32::NAN),
        DataType::Float16 => canonical!(leaf, Float16Type, Half::ZERO, Half::NAN),
        _ => Arc::clone(leaf),
    })
}

/// Gives equally long intervals one form, at any depth, whose fields compare as the lengths do:
/// under 30 days, under 24 hours, and only the months negative.
pub fn canonical_intervals(array: &ArrayRef) -> Result<ArrayRef> {
    /// Moves as many whole `units` as fit from `lower` to `upper`.
    fn carry(upper: i32, lower: i64, unit: i64) -> (i32, i64) {
        let sum = i64::from(upper) + lower.div_euclid(unit);
        let fitted = sum.clamp(i32::MIN.into(), i32::MAX.into());
        (fitted as i32, lower.rem_euclid(unit) + (sum - fitted) * unit)
    }
    map_leaves(array, &|leaf| match leaf.data_type() {
        DataType::Interval(IntervalUnit::MonthDayNano) => {
            let intervals = leaf.as_primitive::<IntervalMonthDayNanoType>();
            Arc::new(intervals.unary::<_, IntervalMonthDayNanoType>(|it| {
                let (days, nanoseconds) = carry(0, it.nanoseconds, NANOSECONDS_IN_DAY);
                let (months, days) = carry(it.months, i64::from(it.days) + i64::from(days), 30);
                IntervalMonthDayNano::new(months, days as i32, nanoseconds)
            }))
        }
        DataType::Interval(IntervalUnit::DayTime) => {
            let intervals = leaf.as_primitive::<IntervalDayTimeType>();
            Arc::new(intervals.unary::<_, IntervalDayTimeType>(|it| {
                let (days, rest) = carry(it.days, it.milliseconds.into(), MILLISECONDS_IN_DAY);
                IntervalDayTime::new(days, rest as i32)
            }))
        }
        _ => Arc::clone(leaf),
    })
}

/// Copies the text that views point to, so that keeping a few values pins no whole buffer.
pub fn detach(array: &ArrayRef) -> Result<ArrayRef> {
    map_leaves(array, &|leaf| match leaf.data_type() {
        DataType::Utf8View => Arc::new(compacted(leaf.as_string_view())),
        DataType::BinaryView => Arc::new(compacted(leaf.as_binary_view())),
        _ => Arc::clone(leaf),
    })
}

fn map_leaves(array: &ArrayRef, map: &dyn Fn(&ArrayRef) -> ArrayRef) -> Result<ArrayRef> {
    let data_type = array.data_type();
    let encoded = matches!(data_type, DataType::Dictionary(..) | DataType::RunEndEncoded(..));
    if !encoded && !data_type.is_nested() {
        return Ok(map(array));
    }
    let data = array.to_data();
    let children = data.child_data().iter();
    let children = children.map(|child| Ok(map_leaves(&make_array(child.clone()), map)?.to_data()));
    let children = children.collect::<Result<_>>()?;
    Ok(make_array(data.into_builder().child_data(children).build()?))
}
