//! The memory limit, and how operators share it.

use std::fmt;

use datafusion::common::{DataFusionError, Result, human_readable_size};
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};
use parking_lot::Mutex;

use super::accounting::{Accounting, HASH_JOIN};

/// So small a reservation is never refused: a `count(*)` must not fail for its neighbours.
const ALWAYS_GRANTED_BYTES: usize = 64 << 10;

/// A sort's encoded keys take up to this many times the size of its rows.
const SORT_KEY_FACTOR: usize = 2;

/// A pool that makes operators spill early enough to leave room for those that cannot.
///
/// Operators that can spill take what they like while the pool is less than half full. Beyond that
/// each is held to an even share. DataFusion's fair pool holds them to it from the start, idle ones
/// counted, and its greedy pool lets one sort starve the merge that would read it back.
#[derive(Debug)]
pub(crate) struct Pool(Mutex<Usage>);

#[derive(Debug, Default)]
struct Usage {
    limit: usize,
    spillers: usize,
    merges: usize,
    spillable: usize,
    pinned: usize,
}

impl Usage {
    fn total(&self) -> usize {
        self.spillable + self.pinned
    }

    fn held_by(&mut self, reservation: &MemoryReservation) -> &mut usize {
        if reservation.consumer().can_spill() { &mut self.spillable } else { &mut self.pinned }
    }

    fn allows(&self, reservation: &MemoryReservation, additional: usize) -> bool {
        let total = self.total().saturating_add(additional);
        let wanted = reservation.size().saturating_add(additional);
        // A quarter of what could spill is kept free for the copies that spilling makes.
        let share = self.limit.saturating_sub(self.pinned) / 4 * 3 / self.spillers.max(1);
        let half = self.limit / 2;
        let allows_spiller = |unreported: usize| {
            // One that holds nothing has nothing to spill, and needs a batch to go on with.
            let first_batch = reservation.size() == 0 && wanted <= self.limit / 4;
            first_batch
                || total + unreported <= half
                || total <= self.limit && wanted + unreported <= share
        };
        let allows_pinned = total <= self.limit || wanted <= ALWAYS_GRANTED_BYTES;
        match Accounting::of(reservation.consumer()) {
            Accounting::Spillable => allows_spiller(0),
            Accounting::Sort => allows_spiller(SORT_KEY_FACTOR * wanted),
            Accounting::Pinned | Accounting::HashJoin => allows_pinned,
            // Merges may go past the limit rather than starve one another. Each is sure of an even
            // share, so that whether it fails does not depend on which of them asked first.
            Accounting::Merge => {
                allows_pinned
                    || wanted <= self.limit / self.merges.max(2)
                    || wanted <= half && total / 3 <= half
            }
        }
    }
}

/// Whether a query failed because a hash join, which cannot spill, ran out of memory.
pub(crate) fn is_hash_join_failure(error: &DataFusionError) -> bool {
    matches!(error.find_root(), DataFusionError::ResourcesExhausted(who) if who.contains(HASH_JOIN))
}

impl Pool {
    pub fn new(limit: usize) -> Self {
        Self(Mutex::new(Usage { limit, ..Usage::default() }))
    }

    pub fn limit(&self) -> usize {
        self.0.lock().limit
    }

    pub fn set_limit(&self, limit: usize) {
        self.0.lock().limit = limit;
    }
}

impl MemoryPool for Pool {
    fn name(&self) -> &str {
        "tallyql"
    }

    fn register(&self, consumer: &MemoryConsumer) {
        let mut usage = self.0.lock();
        usage.spillers += usize::from(consumer.can_spill());
        usage.merges += usize::from(Accounting::of(consumer) == Accounting::Merge);
    }

    fn unregister(&self, consumer: &MemoryConsumer) {
        let mut usage = self.0.lock();
        usage.spillers -= usize::from(consumer.can_spill());
        usage.merges -= usize::from(Accounting::of(consumer) == Accounting::Merge);
    }

    fn grow(&self, reservation: &MemoryReservation, additional: usize) {
        *self.0.lock().held_by(reservation) += additional;
    }

    fn shrink(&self, reservation: &MemoryReservation, shrink: usize) {
        *self.0.lock().held_by(reservation) -= shrink;
    }

    fn try_grow(&self, reservation: &MemoryReservation, additional: usize) -> Result<()> {
        let mut usage = self.0.lock();
        if usage.allows(reservation, additional) {
            *usage.held_by(reservation) += additional;
            return Ok(());
        }
        let wanted = human_readable_size(reservation.size().saturating_add(additional));
        let name = reservation.consumer().name();
        let operator = name.split(['[', '(']).next().unwrap_or(name).trim_end();
        Err(DataFusionError::ResourcesExhausted(format!("{operator} asked for {wanted}")))
    }

    fn reserved(&self) -> usize {
        self.0.lock().total()
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.limit())
    }
}

/// The limit, in the words of an error.
impl fmt::Display for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the memory limit of {}", human_readable_size(self.limit()))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn the_last_merge_to_ask_still_gets_its_share() {
        let pool: Arc<dyn MemoryPool> = Arc::new(Pool::new(8 << 20));
        let merges = [(); 4].map(|()| MemoryConsumer::new("ExternalSorterMerge").register(&pool));
        merges[..3].iter().for_each(|merge| merge.try_grow(4 << 20).unwrap());
        merges[3].try_grow(2 << 20).unwrap();
        assert!(merges[3].try_grow(1).is_err());
    }
}
