//! Computing with dates, timestamps and intervals.
//!
//! Arrow's kernels read a timestamp in the zone of its type, fail where a clock change skips or
//! repeats an hour, and work in nanoseconds, which reach only from 1677 to 2262. These take their
//! zone as an argument and work in the unit of the data. `types` decides where each is called.
//!
//! A *point* is a date or a timestamp. A *span* is an interval or a Duration.

pub(super) mod arithmetic;
pub(super) mod convert;
pub(super) mod date_part;
mod epoch;
mod intervals;
mod parse;
mod quick;
pub(super) mod series;
pub(crate) mod ticks;
pub(super) mod truncate;
mod written;

use datafusion::logical_expr::ScalarUDF;
use tallyql_udfs::internal::calendar;
pub(crate) use tallyql_udfs::internal::zone;

pub(super) use self::epoch::{FROM_SECONDS, TO_TIMESTAMP};
pub(super) use self::intervals::{IntervalsByLength, compare_by_length};
pub(crate) use self::parse::interval as parse_interval;
pub(super) use self::quick::QuickDates;
use super::kernel::Kernel;

/// The function that a decoded plan means by this name.
pub(crate) fn hidden_function(name: &str) -> Option<ScalarUDF> {
    let kernels = [
        arithmetic::ADD,
        arithmetic::SUBTRACT,
        arithmetic::DIFFERENCE,
        arithmetic::MULTIPLY,
        arithmetic::DIVIDE,
        convert::CAST,
        convert::TRY_CAST,
        convert::FLOOR,
        convert::CEIL,
        convert::NANOSECONDS,
        epoch::FROM_SECONDS,
        epoch::TO_TIMESTAMP,
        intervals::NORMALIZE,
        quick::TO_DATE,
        series::RANGE,
        series::SERIES,
        written::AS_WRITTEN,
        truncate::TRUNCATE,
        truncate::BIN,
    ];
    Kernel::find(&kernels, name)
        .or_else(|| Some(date_part::function()).filter(|f| f.name() == name))
}
