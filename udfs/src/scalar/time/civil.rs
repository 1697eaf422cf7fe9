//! The year, month and day of a count of days.
//!
//! It follows Neri and Schneider, "Euclidean affine functions and their application to calendar
//! algorithms". chrono takes several times as long, since its conversion cannot be inlined.

use std::ops::RangeInclusive;

use chrono::NaiveDate;

/// The days since 1970 that have a date, here as in chrono and so in Arrow.
pub(super) const DATED: RangeInclusive<i64> =
    NaiveDate::MIN.to_epoch_days() as i64..=NaiveDate::MAX.to_epoch_days() as i64;

/// The days in 400 years, after which the calendar repeats.
const CYCLE_DAYS: u32 = 146_097;
/// The cycles that are added so that no day is negative.
const CYCLES: u32 = 660;
/// 1970-01-01, counted from 1 March of year 0.
const EPOCH: u32 = 719_468;
/// From 1 March to 1 January.
const MARCH_TO_JANUARY: u32 = 306;

#[derive(Debug, Clone, Copy)]
pub(super) struct CivilDate {
    pub year: i32,
    /// These two count from 1.
    pub month: u32,
    pub day: u32,
    since_1970: i64,
    since_march: u32,
}

impl CivilDate {
    #[inline(always)]
    pub fn of(days: i64) -> Option<Self> {
        DATED.contains(&days).then(|| Self::near_range(days))
    }

    /// For a day that is in [`DATED`], or within a year of it.
    #[inline(always)]
    fn near_range(since_1970: i64) -> Self {
        // Years start in March here, so that a leap day is the last of its year.
        let quarter_days = 4 * (since_1970 + i64::from(EPOCH + CYCLES * CYCLE_DAYS)) as u32 + 3;
        let (century, within) = (quarter_days / CYCLE_DAYS, (quarter_days % CYCLE_DAYS) | 3);
        let (year, since_march) = (100 * century + within / 1461, within % 1461 / 4);
        let month_and_day = 2141 * since_march + 197_913;
        let is_next_year = u32::from(since_march >= MARCH_TO_JANUARY);
        Self {
            year: (year + is_next_year) as i32 - 400 * CYCLES as i32,
            month: (month_and_day >> 16) - 12 * is_next_year,
            day: (month_and_day & 0xffff) / 2141 + 1,
            since_1970,
            since_march,
        }
    }

    #[inline]
    fn leap_days(self) -> u32 {
        u32::from(self.year & if self.year % 25 == 0 { 15 } else { 3 } == 0)
    }

    /// The day of the year, from 1.
    #[inline]
    pub fn ordinal(self) -> u32 {
        match self.since_march.checked_sub(MARCH_TO_JANUARY) {
            Some(since_january) => since_january + 1,
            None => self.since_march + 60 + self.leap_days(),
        }
    }

    #[inline]
    pub fn days_in_month(self) -> u32 {
        match self.month {
            2 => 28 + self.leap_days(),
            month => 30 + (month + month / 8) % 2,
        }
    }

    /// Months since the start of year 0.
    #[inline]
    pub fn month_number(self) -> i32 {
        self.year * 12 + self.month as i32 - 1
    }

    /// The year and the number of its week, which belongs to the year of its Thursday.
    #[inline]
    pub fn iso_week(self) -> (i32, u32) {
        let thursday = Self::near_range(self.since_1970 + 3 - (self.since_1970 + 3).rem_euclid(7));
        (thursday.year, thursday.ordinal().div_ceil(7))
    }
}

#[cfg(test)]
mod tests {
    use chrono::Datelike;

    use super::*;

    #[test]
    fn a_whole_cycle_and_both_ends_are_as_in_chrono() {
        let (first, last) = DATED.into_inner();
        for days in (first..first + 800).chain(-800_000..-650_000).chain(last - 800..=last) {
            let own = CivilDate::of(days).unwrap();
            let date = NaiveDate::from_epoch_days(days as i32).unwrap();
            assert_eq!((own.year, own.month, own.day), (date.year(), date.month(), date.day()));
            assert_eq!(own.ordinal(), date.ordinal());
            assert_eq!(own.days_in_month(), u32::from(date.num_days_in_month()));
            assert_eq!(own.iso_week(), (date.iso_week().year(), date.iso_week().week()));
        }
        assert!(CivilDate::of(first - 1).or(CivilDate::of(last + 1)).is_none());
    }
}
