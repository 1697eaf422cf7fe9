//! Dates, timestamps, times and Durations as counts of ticks: of days, seconds or their fractions.

use arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use arrow::compute::{CastOptions, cast, cast_with_options};
use arrow::datatypes::{DataType, Int64Type, IntervalMonthDayNano, TimeUnit};
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};

use crate::error::{Error, ErrorKind};

/// Lengths, in nanoseconds.
pub(crate) const MICROSECOND: i64 = 1_000;
pub(crate) const SECOND: i64 = 1_000_000_000;
pub(crate) const DAY: i64 = 86_400 * SECOND;

/// The days in a month where intervals are compared or divided, as in DuckDB and PostgreSQL.
pub(crate) const MONTH_DAYS: i64 = 30;

/// Ends the message for a value that nanoseconds cannot hold, and tells that error from others.
pub(crate) const NEEDS_MICROSECONDS: &str =
    "nanoseconds reach only 292 years from 1970 or from each other, so use TIMESTAMP(6)";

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

/// The length of a type's tick, in nanoseconds.
pub(crate) fn tick(data_type: &DataType) -> Option<i64> {
    use DataType::{Date32, Date64, Duration, Time32, Time64, Timestamp};
    let unit = match data_type {
        Timestamp(unit, _) | Duration(unit) | Time32(unit) | Time64(unit) => unit,
        Date32 => return Some(DAY),
        Date64 => &TimeUnit::Millisecond,
        _ => return None,
    };
    Some(match unit {
        TimeUnit::Second => SECOND,
        TimeUnit::Millisecond => 1_000 * MICROSECOND,
        TimeUnit::Microsecond => MICROSECOND,
        TimeUnit::Nanosecond => 1,
    })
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
    ticks.try_unary(|value| map(value).ok_or(())).map_err(|()| out_of_range(to))
}

/// An interval's length, in nanoseconds.
pub(crate) fn length(interval: IntervalMonthDayNano) -> i128 {
    let days = i64::from(interval.months) * MONTH_DAYS + i64::from(interval.days);
    i128::from(days) * i128::from(DAY) + i128::from(interval.nanoseconds)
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
