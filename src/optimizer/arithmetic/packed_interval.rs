//! An interval as one wide integer, so that adding the integers adds the intervals field by field.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Decimal256Array, IntervalMonthDayNanoArray};
use arrow::datatypes::{
    DataType, Decimal256Type, IntervalMonthDayNano, IntervalMonthDayNanoType, i256,
};
use datafusion::common::Result;

use crate::optimizer::time::convert::INTERVAL;
use crate::optimizer::time::ticks::{DAY, out_of_range};

pub(super) const TYPE: DataType = DataType::Decimal256(66, 0);

/// The widths of the two lower fields, each with room for the total of 2^40 values.
const TIME_BITS: u8 = 104;
const DAY_BITS: u8 = 72;

pub(super) fn pack(intervals: &ArrayRef) -> ArrayRef {
    let packed: Decimal256Array =
        intervals.as_primitive::<IntervalMonthDayNanoType>().unary(|interval| {
            let days = (i256::from(interval.months) << DAY_BITS) + i256::from(interval.days);
            (days << TIME_BITS) + i256::from(interval.nanoseconds)
        });
    Arc::new(packed.with_data_type(TYPE))
}

/// Hours that are too many for an interval become days.
pub(super) fn unpack(totals: &ArrayRef) -> Result<ArrayRef> {
    let interval = |total| {
        let (upper, mut time) = split(total, TIME_BITS);
        let (months, mut days) = split(upper, DAY_BITS);
        if i64::try_from(time).is_err() {
            (days, time) = (days + time / i128::from(DAY), time % i128::from(DAY));
        }
        let months = months.to_i128()?.try_into().ok()?;
        Some(IntervalMonthDayNano::new(months, days.try_into().ok()?, time.try_into().ok()?))
    };
    let totals = totals.as_primitive::<Decimal256Type>();
    let intervals: IntervalMonthDayNanoArray =
        totals.try_unary(|total| interval(total).ok_or_else(|| out_of_range(&INTERVAL)))?;
    Ok(Arc::new(intervals))
}

/// The upper part of `value`, and the signed number in its lowest `bits`.
fn split(value: i256, bits: u8) -> (i256, i128) {
    let upper = (value + (i256::ONE << (bits - 1))) >> bits;
    (upper, (value - (upper << bits)).as_i128())
}
