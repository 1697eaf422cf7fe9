//! Dates, timestamps, times and Durations as counts of ticks: of days, seconds or their fractions.

use arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use arrow::compute::{CastOptions, cast, cast_with_options};
use arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};

pub(crate) use super::calendar::{
    DAY, MICROSECOND, MONTH_DAYS, NEEDS_MICROSECONDS, SECOND, length, tick,
};
use crate::error::{Error, ErrorKind};

pub(crate) fn is_date(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Date32 | DataType::Date64)
}

pub(crate) fn is_point(data_type: &DataType) -> bool {
    is_date(data_type) || matches!(data_type, DataType::Timestamp(..))
}

pub(crate) fn is_span(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Interval(_) | DataType::Duration(_))
}

pub(crate) fn is_time(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Time32(_) | DataType::Time64(_))
}

/// Whether values are instants rather than readings of a clock.
pub(crate) fn is_zoned(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Timestamp(_, Some(_)))
}

/// [`tick`], for a type that a rule has checked.
pub(super) fn tick_of(data_type: &DataType) -> Result<i64> {
    tick(data_type).ok_or_else(|| internal_datafusion_err!("{data_type} does not count time"))
}

pub(super) fn ticks(values: &dyn Array) -> Result<Int64Array> {
    let counts = match values.data_type() {
        DataType::Time32(_) => cast(&cast(values, &DataType::Int32)?, &DataType::Int64)?,
        _ => cast(values, &DataType::Int64)?,
    };
    Ok(counts.as_primitive::<Int64Type>().clone())
}

pub(super) fn from_ticks(ticks: &Int64Array, to: &DataType) -> Result<ArrayRef> {
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    Ok(match to {
        DataType::Time32(_) | DataType::Date32 => {
            cast(&cast_with_options(ticks, &DataType::Int32, &strict)?, to)?
        }
        _ => cast(ticks, to)?,
    })
}

/// Maps the ticks that are not NULL. `None` means that a result does not fit in `to`.
pub(super) fn map_ticks(
    ticks: &Int64Array,
    to: &DataType,
    map: impl Fn(i64) -> Option<i64>,
) -> Result<Int64Array> {
    // Arrow's `try_unary` calls `map` in two places, and so it would not be inlined.
    let (mut mapped, nulls) = (ticks.values().to_vec(), ticks.nulls());
    for (row, value) in mapped.iter_mut().enumerate() {
        *value = match nulls.is_none_or(|nulls| nulls.is_valid(row)) {
            true => map(*value).ok_or_else(|| out_of_range(to))?,
            false => 0,
        };
    }
    Ok(Int64Array::new(mapped.into(), nulls.cloned()))
}

pub(crate) fn out_of_range(data_type: &DataType) -> DataFusionError {
    let message = match tick(data_type) {
        Some(1) => format!("overflow: a value does not fit in {data_type}; {NEEDS_MICROSECONDS}"),
        _ => format!("overflow: a value does not fit in {data_type}"),
    };
    Error::new(ErrorKind::Overflow, message).into()
}

/// What becomes of a value that lies between two ticks.
#[derive(Debug, Clone, Copy)]
pub(super) enum Rounding {
    Down,
    Up,
    /// Halves go away from zero.
    Nearest,
}

impl Rounding {
    /// `value / divisor`, for a positive divisor.
    #[inline]
    pub fn divide(self, value: i64, divisor: i64) -> i64 {
        let (floor, rest) = (value.div_euclid(divisor), value.rem_euclid(divisor));
        let up = match self {
            Self::Down => false,
            Self::Up => rest > 0,
            Self::Nearest => rest * 2 > divisor || (rest * 2 == divisor && value >= 0),
        };
        floor + i64::from(up)
    }

    /// The ticks of length `tick` in a number of nanoseconds.
    pub fn ticks_in(self, nanoseconds: i128, tick: i64) -> Option<i64> {
        let whole = i64::try_from(nanoseconds / i128::from(tick)).ok()?;
        whole.checked_add(self.divide((nanoseconds % i128::from(tick)) as i64, tick))
    }
}
