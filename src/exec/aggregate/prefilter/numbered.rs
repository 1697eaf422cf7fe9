//! One thread's bounds for groups of any type, which it numbers as it meets them.

use arrow::array::ArrayRef;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;

use super::bounds::{GroupBounds, most_groups};
use crate::exec::aggregate::keys::GroupKeys;
use crate::exec::aggregate::probe::{SAMPLE_ROWS, suggests_more_than};
use crate::exec::aggregate::run::AggregateRun;

#[derive(Default)]
pub(super) enum Numbered {
    #[default]
    Unused,
    On(Box<Groups>),
    /// There are too many groups for the memory, or too few rows in each.
    Off,
}

pub(super) struct Groups {
    keys: GroupKeys,
    bounds: GroupBounds,
    rows: usize,
    reservation: MemoryReservation,
}

impl Numbered {
    pub fn is_off(&self) -> bool {
        matches!(self, Self::Off)
    }

    /// The bounds of the best `n`, and the number of each row's group, for as long as these pay.
    /// `sample` gives some of the keys by which rows are compared.
    pub fn number(
        &mut self,
        codes: &[ArrayRef],
        sample: impl FnOnce() -> Vec<u64>,
        n: usize,
        run: &AggregateRun,
    ) -> Result<Option<(&GroupBounds, Vec<u64>)>> {
        let resources = &run.resources;
        let most = most_groups(resources.expected_rows / resources.threads, n);
        if let Self::Unused = self {
            *self = GroupBounds::of_range(0, most, sample(), n, resources).map_or(
                Self::Off,
                |bounds| {
                    let (keys, reservation) =
                        (GroupKeys::new(&run.key_types), resources.reserve_spillable());
                    Self::On(Box::new(Groups { keys, bounds, rows: 0, reservation }))
                },
            );
        }
        let Self::On(groups) = self else { return Ok(None) };
        let ids = groups.keys.intern(codes)?.ids;
        groups.rows += ids.len();
        let (count, size) = (groups.keys.count(), groups.keys.size());
        let are_too_many = count > most
            || groups.rows >= SAMPLE_ROWS && suggests_more_than(most, count, groups.rows);
        if are_too_many
            || size > resources.table_bytes
            || groups.reservation.try_resize(size).is_err()
        {
            *self = Self::Off;
        }
        let Self::On(groups) = self else { return Ok(None) };
        Ok(Some((&groups.bounds, ids.into_iter().map(u64::from).collect())))
    }
}
