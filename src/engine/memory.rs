//! The memory limit, and how operators share it.

use std::fmt;

use datafusion::common::{DataFusionError, Result, human_readable_size};
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};
use parking_lot::Mutex;
use sysinfo::{MemoryRefreshKind, System};

/// What an error calls the operator that builds a join's hash table.
pub(super) const HASH_JOIN: &str = "HashJoinInput";

/// So small a reservation is never refused: a `count(*)` must not fail for its neighbours.
const TRIFLE_BYTES: usize = 64 << 10;

/// 80% of what the machine, or the cgroup of this process, allows.
pub(super) fn default_limit() -> usize {
    let mut system = System::new();
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    let machine = Some(system.total_memory()).filter(|&bytes| bytes > 0);
    let allowed = machine.into_iter().chain(cgroup_limit()).min();
    allowed.and_then(|bytes| usize::try_from(bytes / 5 * 4).ok()).unwrap_or(usize::MAX)
}

/// The tightest limit from this process's cgroup up. `sysinfo` looks only at the root.
fn cgroup_limit() -> Option<u64> {
    let groups = std::fs::read_to_string("/proc/self/cgroup").ok()?;
    let tightest = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max"),
            "memory" => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        let limit = |group: &std::path::Path| {
            let text = std::fs::read_to_string(format!("{root}{}/{file}", group.display())).ok()?;
            text.trim().parse::<u64>().ok()
        };
        std::path::Path::new(group).ancestors().filter_map(limit).min()
    };
    groups.lines().filter_map(tightest).min()
}

/// A pool that makes operators spill early enough to leave room for those that cannot.
///
/// Operators that can spill take what they like while the pool is less than half full. Beyond that
/// each is held to an even share. DataFusion's fair pool holds them to it from the start, idle ones
/// counted, and its greedy pool lets one sort starve the merge that would read it back.
#[derive(Debug)]
pub(super) struct Pool(Mutex<Usage>);

#[derive(Debug, Default)]
struct Usage {
    limit: usize,
    spillers: usize,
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
        let share = self.limit.saturating_sub(self.pinned) / 4 * 3 / self.spillers.max(1);
        let (consumer, wanted) =
            (reservation.consumer(), reservation.size().saturating_add(additional));
        if consumer.can_spill() {
            // One that holds nothing has nothing to spill, and needs a batch to go on with.
            let first_batch = reservation.size() == 0 && wanted <= self.limit / 4;
            // A sort reserves nothing for its encoded keys until it is too late to spill.
            let keys = if consumer.name().starts_with("ExternalSorter") { 2 * wanted } else { 0 };
            first_batch
                || total + keys <= self.limit / 2
                || total <= self.limit && wanted + keys <= share
        } else {
            // Merges reserve twice what they fill, so they may overdraw the pool rather than starve
            // one another.
            let merge = consumer.name().contains("Merge") && wanted <= self.limit / 2;
            total <= self.limit || wanted <= TRIFLE_BYTES || merge && total / 3 <= self.limit / 2
        }
    }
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
        self.0.lock().spillers += usize::from(consumer.can_spill());
    }

    fn unregister(&self, consumer: &MemoryConsumer) {
        self.0.lock().spillers -= usize::from(consumer.can_spill());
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
