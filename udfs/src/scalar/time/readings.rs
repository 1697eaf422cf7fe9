//! What a calendar and a clock read in a whole batch, with one short loop for each step.
//!
//! The loops pay no heed to NULLs, and give `None` if any value is out of range. The caller then
//! goes row by row, which finds out whether that is an error.

use arrow::array::Array;
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::DataType;

use super::calendar::{DAY, HOUR, MICROSECOND, MILLISECOND, MINUTE, SECOND, tick};
use super::civil::DATED;
use super::unit::{Period, Unit, of_time};
use super::zone::is_utc;
use crate::arrays::words::widen;

/// Maps each of `values`, with a loop of its own for each listed value of `choice`. Within that
/// loop `choice` is a constant, so that matching on it and dividing by it cost next to nothing.
macro_rules! map_for {
    ($choice:ident in [$($known:expr),*], $values:expr, |$value:ident| $map:expr) => {{
        let mut values: Vec<i64> = $values;
        let mapped = $(if $choice == $known {
            let $choice = $known;
            map_all(&mut values, |$value| $map)
        } else)* {
            map_all(&mut values, |$value| $map)
        };
        mapped.map(|()| values)
    }};
}

#[inline(always)]
fn map_all(values: &mut [i64], map: impl Fn(i64) -> Option<i64>) -> Option<()> {
    for value in values {
        *value = map(*value)?;
    }
    Some(())
}

/// Dates, times or timestamps in local time.
pub struct Readings {
    pub(super) ticks: ScalarBuffer<i64>,
    /// In nanoseconds.
    pub(super) tick: i64,
}

impl Readings {
    /// Of dates, or of timestamps that need no zone, provided that each has a date.
    pub fn of_plain(values: &dyn Array) -> Option<Self> {
        let is_plain = match values.data_type() {
            DataType::Timestamp(_, zone) => zone.as_deref().is_none_or(is_utc),
            other => *other == DataType::Date32,
        };
        let tick = tick(values.data_type()).filter(|_| is_plain)?;
        let ticks = ScalarBuffer::<i64>::from(widen(values).into_inner());
        let [first, last] = [DATED.start(), DATED.end()].map(|day| day.saturating_mul(DAY / tick));
        ticks.iter().all(|it| (first..=last).contains(it)).then_some(Self { ticks, tick })
    }

    /// Since the start of 1970.
    pub fn days(&self) -> Option<Vec<i64>> {
        let tick = self.tick;
        map_for!(tick in [1, MICROSECOND, MILLISECOND, SECOND, DAY], self.ticks.to_vec(), |it| {
            Some(it.div_euclid(DAY / tick))
        })
    }

    /// Nanoseconds since midnight.
    pub(super) fn times(&self) -> Option<Vec<i64>> {
        let tick = self.tick;
        map_for!(tick in [1, MICROSECOND, MILLISECOND, SECOND, DAY], self.ticks.to_vec(), |it| {
            Some(it.rem_euclid(DAY / tick) * tick)
        })
    }

    /// The field of this name, if it is a whole number that the reading alone decides.
    pub fn field_named(&self, name: &str) -> Option<Vec<i64>> {
        self.field(Unit::named(name).ok()?)
    }

    pub(super) fn field(&self, unit: Unit) -> Option<Vec<i64>> {
        use Unit::{Day, DayOfWeek, Months, Week};
        match unit {
            Unit::Time(length) => {
                map_for!(length in [HOUR, MINUTE, SECOND], self.times()?, |time| {
                    Some(of_time(length, time))
                })
            }
            _ => map_for!(
                unit in [Day, Months(1), Months(3), Months(12), Week, DayOfWeek],
                self.days()?,
                |day| unit.of_day(day)
            ),
        }
    }

    /// The number of the period that each is in, as [`Period::number`] has it for a day.
    pub(super) fn period_numbers(&self, period: Period) -> Option<Vec<i64>> {
        use Period::Months;
        match period {
            Period::Day | Period::Week => self.days(),
            Period::Time(length) if length < self.tick => {
                let factor = self.tick / length;
                self.ticks.iter().map(|ticks| ticks.checked_mul(factor)).collect()
            }
            Period::Time(length) => {
                let divisor = length / self.tick;
                Some(self.ticks.iter().map(|ticks| ticks.div_euclid(divisor)).collect())
            }
            _ => map_for!(period in [Months(1), Months(3), Months(12)], self.days()?, |day| {
                period.number(day)
            }),
        }
    }

    /// The last multiple of `length` after `origin` up to each, in ticks. Both are in nanoseconds.
    pub(super) fn bucket_starts(&self, length: i128, origin: i64) -> Option<Vec<i64>> {
        let is_whole = length > 0 && length % i128::from(self.tick) == 0;
        let step = i64::try_from(length / i128::from(self.tick)).ok().filter(|_| is_whole)?;
        let (origin, mut starts) = (origin / self.tick, self.ticks.to_vec());
        map_all(&mut starts, |it| it.checked_sub(it.checked_sub(origin)?.rem_euclid(step)))?;
        Some(starts)
    }
}
