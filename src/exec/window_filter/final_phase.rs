//! Finding the winners of each bucket.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use parking_lot::Mutex;
use tallyql_udfs::internal::KeyInterner;
use tokio::task::coop::consume_budget;

use super::buckets::Part;
use super::entry::id_of;
use super::row_set::RowSet;
use super::run::Run;
use super::state::State;
use crate::exec::store::Stored;

/// The buckets that no thread has taken yet.
pub(super) type Queue = Arc<Mutex<Vec<Vec<Stored>>>>;

/// Takes buckets until there are none, and gives the rows of theirs that meet the condition.
pub(super) async fn final_phase<const N: usize>(run: Arc<Run>, queue: Queue) -> Result<RowSet> {
    let mut thread = Thread::<N> { memory: run.memory.new_empty(), run, marked: RowSet::default() };
    let next = || queue.lock().pop();
    while let Some(bucket) = next() {
        // A bucket with too many groups for memory is read several times, for some of them each time.
        let mut subsets = vec![(1, 0)];
        while let Some((divisor, remainder)) = subsets.pop() {
            if let Some(ways) = thread.decide(&bucket, divisor, remainder).await? {
                subsets.extend((0..ways).map(|way| (divisor * ways, remainder + divisor * way)));
            }
        }
    }
    Ok(thread.marked)
}

struct Thread<const N: usize> {
    run: Arc<Run>,
    marked: RowSet,
    memory: MemoryReservation,
}

impl<const N: usize> Thread<N> {
    /// Marks the winners of a [`subset`](Part::subset), or tells how many ways to split it.
    async fn decide(
        &mut self,
        bucket: &[Stored],
        divisor: u64,
        remainder: u64,
    ) -> Result<Option<u64>> {
        let read = |stored| Part::read(stored)?.subset::<N>(divisor, remainder);
        let (mut groups, mut state) = (None, State::<N>::complete(self.run.filter.condition));
        for (done, stored) in (1..).zip(bucket) {
            let part = read(stored)?;
            let groups = groups.get_or_insert_with(|| KeyInterner::new(part.keys.data_type()));
            let ids = groups.intern(&part.keys, None).ids;
            state.add(&ids, groups.count(), part.entries());
            let size = groups.size() + state.size();
            if size > self.run.table_bytes && groups.count() > 1 && done < bucket.len() {
                let ways = (bucket.len() / done + 1) as u64;
                if divisor.checked_mul(ways).is_some() {
                    return Ok(Some(ways));
                }
            }
            if size + self.marked.size() > self.memory.size() {
                self.memory.resize(size + self.marked.size());
            }
            consume_budget().await;
        }
        let holds_winners = state.settle(|id| self.marked.insert(id));
        let Some(mut groups) = groups.filter(|_| !holds_winners) else { return Ok(None) };
        for stored in bucket {
            let part = read(stored)?;
            let entries = part.entries::<N>();
            for row in state.admitted(&groups.intern(&part.keys, None).ids, entries) {
                self.marked.insert(id_of(&entries[row as usize]));
            }
            consume_budget().await;
        }
        Ok(None)
    }
}
