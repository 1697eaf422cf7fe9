//! Days since 1970 as dates, and back.

use chrono::{Datelike, Months, NaiveDate};

/// 1970-01-01, counted from the start of year 1.
const EPOCH: i64 = 719_163;

pub(super) fn date(days: i64) -> Option<NaiveDate> {
    NaiveDate::from_num_days_from_ce_opt(days.checked_add(EPOCH)?.try_into().ok()?)
}

pub(super) fn days(date: NaiveDate) -> i64 {
    i64::from(date.num_days_from_ce()) - EPOCH
}

/// The same day of another month, or that month's last.
pub(super) fn add_months(day: i64, months: i64) -> Option<i64> {
    let (start, count) = (date(day)?, Months::new(months.unsigned_abs().try_into().ok()?));
    let end =
        if months < 0 { start.checked_sub_months(count) } else { start.checked_add_months(count) };
    end.map(days)
}
