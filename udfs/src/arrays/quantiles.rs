//! Quantiles of each of a column of lists, for aggregates and for list functions alike.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Decimal256Array, Float64Array, UInt32Array};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Decimal256Type, Float64Type, IntervalUnit, TimeUnit, i256};
use datafusion::common::{Result, plan_err};

use super::canonical::cast;
use super::lists::{Lists, check_elements, item_field, take_or_null};
use super::order::Order;

/// The fractions that a call asks for: one, or a list for a list of answers.
pub(crate) struct Fractions {
    values: Vec<f64>,
    is_list: bool,
    pub descending: bool,
}

impl Fractions {
    pub fn half() -> Self {
        Self { values: vec![0.5], is_list: false, descending: false }
    }

    /// From a constant of one row, or of none while only the type of the answer is wanted.
    pub fn of(constant: &ArrayRef) -> Result<Self> {
        let is_list = item_field(constant.data_type()).is_some();
        let given = if is_list { Lists::of(constant)?.values } else { Arc::clone(constant) };
        let given = cast(&given, &DataType::Float64)?;
        let values = given.as_primitive::<Float64Type>().values().to_vec();
        if constant.logical_null_count() + given.null_count() > 0
            || values.iter().any(|fraction| !(0.0..=1.0).contains(fraction))
        {
            return plan_err!("a quantile must be a constant from 0 to 1, or a list of them");
        }
        Ok(Self { values, is_list, descending: false })
    }

    /// For each list and fraction, the indices of the values at the places that `locate` gives.
    fn select<const N: usize>(
        &self,
        lists: &Lists,
        locate: &mut dyn FnMut(f64, usize) -> [usize; N],
    ) -> Result<[Vec<Option<u32>>; N]> {
        check_elements(lists.len().saturating_mul(self.values.len()))?;
        let (order, mut entries) = (Order::of(&lists.values)?, vec![]);
        let mut picks = [const { vec![] }; N];
        for row in 0..lists.len() {
            order.collect(lists.range(row), &mut entries);
            let count = entries.len();
            for &fraction in &self.values {
                for (picks, place) in picks.iter_mut().zip(locate(fraction, count.max(1))) {
                    picks.push((count > 0).then(|| {
                        let place = if self.descending { count - 1 - place } else { place };
                        order.nth(&mut entries, place)
                    }));
                }
            }
        }
        Ok(picks)
    }

    /// The answers of each list as one value.
    fn shape(&self, lists: &Lists, answers: ArrayRef) -> Result<ArrayRef> {
        if !self.is_list {
            return Ok(answers);
        }
        let offsets = OffsetBuffer::from_repeated_length(self.values.len(), lists.len());
        let nulls = lists.without_null_elements()?.null_if_empty().nulls;
        Lists::of(&Lists { values: answers, offsets, nulls }.into_array()?)?.into_array()
    }
}

/// The first value with at least that fraction of the values at or before it.
pub(crate) fn discrete(lists: &Lists, fractions: &Fractions) -> Result<ArrayRef> {
    let [picks] = fractions.select(lists, &mut |fraction, count| {
        // 0.07 of 100 values is a little more than 7 in floats.
        let place = (fraction * count as f64 * (1.0 - 4.0 * f64::EPSILON)).ceil();
        [(place as usize).clamp(1, count) - 1]
    })?;
    fractions.shape(lists, take_or_null(&lists.values, &picks.into())?)
}

/// Whether there are values between any two of this type.
pub(crate) fn interpolates(data_type: &DataType) -> bool {
    data_type.is_numeric() || data_type.is_temporal() || data_type.is_null()
}

/// The values in the type of their interpolation, which DuckDB gives too.
fn interpolable(lists: &Lists) -> Result<Lists> {
    let to = match lists.values.data_type() {
        DataType::Date32 | DataType::Date64 => DataType::Timestamp(TimeUnit::Microsecond, None),
        DataType::Time32(_) => DataType::Time64(TimeUnit::Microsecond),
        DataType::Interval(_) => {
            let intervals = cast(&lists.values, &DataType::Interval(IntervalUnit::MonthDayNano))?;
            return Ok(lists.with_values(lengths(&intervals)?));
        }
        same if same.is_decimal() || same.is_temporal() => same.clone(),
        number if interpolates(number) => DataType::Float64,
        _ => {
            return plan_err!("only numbers and times have values between them: use quantile_disc");
        }
    };
    Ok(lists.with_values(cast(&lists.values, &to)?))
}

/// Intervals as Durations, at 30 days to the month.
fn lengths(intervals: &ArrayRef) -> Result<ArrayRef> {
    use arrow::datatypes::{DurationMicrosecondType, IntervalMonthDayNanoType};
    let intervals = intervals.as_primitive::<IntervalMonthDayNanoType>();
    Ok(Arc::new(intervals.try_unary::<_, DurationMicrosecondType, _>(|it| {
        let days = i128::from(it.months) * 30 + i128::from(it.days);
        i64::try_from(days * 86_400_000_000 + i128::from(it.nanoseconds / 1000))
            .or_else(|_| plan_err!("an interval is too long to have a quantile"))
    })?))
}

/// Decimals and times as wide integers, which are their counts of the last place or of ticks.
fn counts(values: &ArrayRef) -> Result<Decimal256Array> {
    let wide = match values.data_type() {
        time if time.is_temporal() => cast(&cast(values, &DataType::Int64)?, &wide_type(time))?,
        decimal => cast(values, &wide_type(decimal))?,
    };
    Ok(wide.as_primitive::<Decimal256Type>().clone())
}

fn from_counts(counts: Decimal256Array, to: &DataType) -> Result<ArrayRef> {
    let wide: ArrayRef = Arc::new(counts.with_data_type(wide_type(to)));
    if to.is_temporal() { cast(&cast(&wide, &DataType::Int64)?, to) } else { cast(&wide, to) }
}

fn wide_type(of: &DataType) -> DataType {
    use DataType::*;
    match *of {
        Decimal32(_, places) | Decimal64(_, places) | Decimal128(_, places) => {
            Decimal256(76, places)
        }
        Decimal256(_, places) => Decimal256(76, places),
        _ => Decimal256(76, 0),
    }
}

/// The value that lies that fraction of the way through the sorted values, between two if need be.
pub(crate) fn continuous(lists: &Lists, fractions: &Fractions) -> Result<ArrayRef> {
    let (lists, mut weights) = (interpolable(lists)?, vec![]);
    let picks = fractions.select(&lists, &mut |fraction, count| {
        let position = fraction * (count - 1) as f64;
        weights.push(position.fract());
        [position as usize, position.ceil() as usize]
    })?;
    let [low, high] = picks.map(|picks| take_or_null(&lists.values, &picks.into()));
    let (low, high) = (low?, high?);
    let answers: ArrayRef = if let Some(low) = low.as_primitive_opt::<Float64Type>() {
        let high = high.as_primitive::<Float64Type>();
        let between = |(at, low): (usize, Option<f64>)| {
            Some(crate::aggregate::percentile::interpolate(low?, high.value(at), weights[at]))
        };
        Arc::new(low.iter().enumerate().map(between).collect::<Float64Array>())
    } else {
        const PARTS: i128 = 1_000_000_000_000_000;
        let (lows, highs, parts) = (counts(&low)?, counts(&high)?, i256::from_i128(PARTS));
        let between = |(at, low): (usize, Option<i256>)| {
            let weight = i256::from_i128((weights[at] * PARTS as f64).round() as i128);
            let gap = highs.value(at).wrapping_sub(low?);
            Some(low? + gap / parts * weight + gap % parts * weight / parts)
        };
        from_counts(lows.iter().enumerate().map(between).collect(), low.data_type())?
    };
    fractions.shape(&lists, answers)
}

/// The middle value, or the lower of the two where there is nothing between them.
pub(crate) fn median(lists: &Lists) -> Result<ArrayRef> {
    let quantile = if interpolates(lists.values.data_type()) { continuous } else { discrete };
    quantile(lists, &Fractions::half())
}

/// The median of the distances from the median.
pub(crate) fn median_deviation(lists: &Lists) -> Result<ArrayRef> {
    let lists = interpolable(lists)?;
    let rows: UInt32Array = lists.rows();
    let medians = take_or_null(&median(&lists)?, &rows)?;
    let distances: ArrayRef = if let Some(values) = lists.values.as_primitive_opt::<Float64Type>() {
        let pairs = values.iter().zip(medians.as_primitive::<Float64Type>());
        Arc::new(pairs.map(|(a, b)| Some((a? - b?).abs())).collect::<Float64Array>())
    } else {
        let (values, medians) = (counts(&lists.values)?, counts(&medians)?);
        let pairs = values.iter().zip(&medians);
        let distances = pairs.map(|(a, b)| Some(a?.wrapping_sub(b?).wrapping_abs())).collect();
        let to = match lists.values.data_type() {
            DataType::Timestamp(unit, _) | DataType::Time64(unit) => DataType::Duration(*unit),
            DataType::Decimal128(_, places) => DataType::Decimal128(38, *places),
            same => same.clone(),
        };
        from_counts(distances, &to)?
    };
    median(&lists.with_values(distances))
}
