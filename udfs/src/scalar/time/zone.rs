//! Time zones: from an instant to the reading of a local clock, and back.

use arrow::array::timezone::Tz;
use chrono::{DateTime, Datelike, LocalResult, NaiveDateTime, Offset, TimeDelta, TimeZone};
use datafusion::common::{Result, plan_err};

use super::calendar::SECOND;

/// The name of the zone with no offset.
pub const UTC: &str = "UTC";

/// The zone in the type of a `TIMESTAMPTZ` while the session has none. In RFC 3339 it means an
/// instant whose local offset is unknown. Results show it as a timestamp without a zone.
pub const UNSET: &str = "-00:00";

/// Whether this is one of the names of UTC.
pub fn is_utc(name: &str) -> bool {
    [UTC, UNSET, "+00:00", "+00", "+0000", "Etc/UTC"].contains(&name)
}

/// The spelling that Arrow knows for a zone that is named in any letter case.
pub fn zone_name(name: &str) -> Result<&str> {
    if name == UNSET {
        return Ok("+00:00");
    } else if name.parse::<Tz>().is_ok() {
        return Ok(name);
    } else if name.eq_ignore_ascii_case("z") {
        return Ok(UTC);
    }
    let mut known = chrono_tz::TZ_VARIANTS.iter().map(|zone| zone.name());
    match known.find(|known| known.eq_ignore_ascii_case(name)) {
        Some(known) => Ok(known),
        None => plan_err!("'{name}' is no time zone: give one such as '+02:00' or 'Asia/Tokyo'"),
    }
}

/// `None` is UTC, which needs no look-up.
#[derive(Debug, Clone, Copy, Default)]
pub struct Zone(Option<Tz>);

impl Zone {
    /// The zone of this name or offset.
    pub fn named(name: &str) -> Result<Self> {
        Ok(Self(if is_utc(name) { None } else { Some(zone_name(name)?.parse()?) }))
    }

    /// Whether it never has an offset.
    pub fn is_utc(self) -> bool {
        self.0.is_none()
    }

    /// What local clocks read at `instant`. Both count ticks of at most a second.
    #[inline]
    pub fn local(self, instant: i64, tick: i64) -> Option<i64> {
        self.0.map_or(Some(instant), |zone| local_in(zone, instant, tick))
    }

    /// When local clocks read `local`. As in DuckDB and PostgreSQL, a reading that comes twice is
    /// the later one, and one that is skipped has the offset from before the change.
    #[inline]
    pub fn instant(self, local: i64, tick: i64) -> Option<i64> {
        self.0.map_or(Some(local), |zone| instant_in(zone, local, tick))
    }
}

/// This and [`instant_in`] keep the look-up of an offset out of the loops that have no zone.
#[inline(never)]
fn local_in(zone: Tz, instant: i64, tick: i64) -> Option<i64> {
    let offset = zone.offset_from_utc_datetime(&datetime(instant, tick)?);
    instant.checked_add(seconds(offset) * (SECOND / tick))
}

#[inline(never)]
fn instant_in(zone: Tz, local: i64, tick: i64) -> Option<i64> {
    let reading = datetime(local, tick)?;
    let offset = match zone.offset_from_local_datetime(&reading) {
        LocalResult::Single(offset) => seconds(offset),
        LocalResult::Ambiguous(one, other) => seconds(one).min(seconds(other)),
        LocalResult::None => {
            let before = reading.checked_sub_signed(TimeDelta::days(1))?;
            seconds(zone.offset_from_utc_datetime(&before))
        }
    };
    local.checked_sub(offset * (SECOND / tick))
}

/// The time to look an offset up for. The tables of clock changes end with 2099, so a later time
/// stands for the same date and weekday before that.
fn datetime(ticks: i64, tick: i64) -> Option<NaiveDateTime> {
    const LAST_YEAR: i32 = 2099;
    const CALENDAR_CYCLE: i32 = 28;
    let time = DateTime::from_timestamp(ticks.div_euclid(SECOND / tick), 0)?.naive_utc();
    if time.year() <= LAST_YEAR {
        return Some(time);
    }
    let mut earlier = (0..CALENDAR_CYCLE).filter_map(|back| time.with_year(LAST_YEAR - back));
    earlier.find(|earlier| earlier.weekday() == time.weekday())
}

fn seconds(offset: impl Offset) -> i64 {
    offset.fix().local_minus_utc().into()
}
