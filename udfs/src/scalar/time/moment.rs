//! Dates, times and timestamps of any unit and zone, as what a calendar and a clock read.

use arrow::array::{Array, AsArray};
use arrow::buffer::ScalarBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

use super::calendar::{DAY, MICROSECOND, MILLISECOND, SECOND, tick};
use super::civil::CivilDate;
use super::readings::Readings;
use super::zone::Zone;
use crate::define::Call;

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub(super) struct Moment {
    /// Since the start of 1970.
    pub day: i64,
    /// Nanoseconds since midnight.
    pub time: i64,
    /// Seconds east of Greenwich.
    pub offset: i64,
}

impl Moment {
    #[inline]
    pub fn date(self) -> Result<CivilDate> {
        CivilDate::of(self.day).ok_or_else(out_of_range)
    }

    /// Nanoseconds since local clocks read the start of 1970.
    pub fn local(self) -> i128 {
        i128::from(self.day) * i128::from(DAY) + i128::from(self.time)
    }

    /// Nanoseconds since 1970 started in UTC.
    pub fn instant(self) -> i128 {
        self.local() - i128::from(self.offset * SECOND)
    }
}

#[cold]
pub(super) fn out_of_range() -> DataFusionError {
    exec_datafusion_err!("overflow: a date or a timestamp is out of range")
}

/// `value / divisor` rounded down. Dividing 128 bits takes several times as long as dividing 64.
#[inline]
pub(super) fn floor_div(value: i128, divisor: i128) -> i128 {
    match (i64::try_from(value), i64::try_from(divisor)) {
        (Ok(value), Ok(divisor)) => value.div_euclid(divisor).into(),
        _ => value.div_euclid(divisor),
    }
}

pub(super) fn is_time(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Time32(_) | DataType::Time64(_))
}

/// The zone in a type, or UTC.
pub(super) fn zone_of(data_type: &DataType) -> Result<Zone> {
    match data_type {
        DataType::Timestamp(_, Some(zone)) => Zone::named(zone),
        _ => Ok(Zone::default()),
    }
}

/// An argument of dates, times or timestamps.
pub(super) struct Moments {
    ticks: ScalarBuffer<i64>,
    mask: usize,
    /// In nanoseconds.
    pub tick: i64,
    pub zone: Zone,
}

impl Moments {
    pub fn of(call: &Call, at: usize) -> Result<Self> {
        let (values, data_type) = (&call.args[at], call.args[at].data_type());
        let tick = tick(data_type).ok_or_else(|| call.error("an interval will not do here"))?;
        let ticks = match data_type {
            DataType::Time32(_) => cast(&cast(values, &DataType::Int32)?, &DataType::Int64)?,
            _ => cast(values, &DataType::Int64)?,
        };
        let ticks = ticks.as_primitive::<Int64Type>().values().clone();
        let mask = if values.len() == 1 { 0 } else { usize::MAX };
        Ok(Self { ticks, mask, tick, zone: zone_of(data_type)? })
    }

    #[inline]
    pub fn ticks(&self, row: usize) -> i64 {
        self.ticks[row & self.mask]
    }

    /// What the clocks of `zone` read in each of `rows`, unless that is out of range for one.
    pub fn readings(&self, rows: usize, zone: Zone) -> Option<Readings> {
        let is_local = zone.is_utc() || self.tick == DAY;
        let ticks = match is_local {
            true if self.ticks.len() == rows => self.ticks.clone(),
            true => vec![*self.ticks.first()?; rows].into(),
            false => {
                let each = (0..rows).map(|row| zone.local(self.ticks(row), self.tick));
                each.collect::<Option<Vec<_>>>()?.into()
            }
        };
        Some(Readings { ticks, tick: self.tick })
    }

    #[inline(always)]
    pub fn get(&self, row: usize) -> Result<Moment> {
        self.in_zone(row, self.zone)
    }

    #[inline(always)]
    pub fn in_zone(&self, row: usize, zone: Zone) -> Result<Moment> {
        let (mut ticks, mut offset) = (self.ticks(row), 0);
        if !zone.is_utc() && self.tick != DAY {
            let local = zone.local(ticks, self.tick).ok_or_else(out_of_range)?;
            (ticks, offset) = (local, (local - ticks) * self.tick / SECOND);
        }
        // Each arm divides by a constant, which compiles to a multiplication.
        let split = |tick: i64| (ticks.div_euclid(DAY / tick), ticks.rem_euclid(DAY / tick) * tick);
        let (day, time) = match self.tick {
            1 => split(1),
            MICROSECOND => split(MICROSECOND),
            MILLISECOND => split(MILLISECOND),
            SECOND => split(SECOND),
            _ => (ticks, 0),
        };
        Ok(Moment { day, time, offset })
    }
}

/// When the clocks of `zone` read `local` nanoseconds, in ticks of at most a second.
pub(super) fn ticks_at(local: i128, zone: Zone, tick: i64) -> Result<i64> {
    let ticks = i64::try_from(floor_div(local, tick.into())).ok();
    ticks.and_then(|ticks| zone.instant(ticks, tick)).ok_or_else(out_of_range)
}
