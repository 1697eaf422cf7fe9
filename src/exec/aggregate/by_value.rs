//! A tally partitioned by the counted value. Equal values meet in one bucket, where their counts
//! become final, so only the values that can be in the answer are ever in memory together.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::GroupsAccumulator;
use parking_lot::Mutex;
use tallyql_udfs::internal::{Call, Reducer, StateRows};

use super::final_phase::FinalAggregator;
use super::list_result;
use super::partial_phase::{PartialOutput, gather};
use super::reduce::{FEW_GROUPS, Reduce};
use super::resources::Resources;
use super::tasks::in_parallel;

pub(super) struct Tally(Reducer);

impl Tally {
    pub fn new(call: &Arc<Call>) -> Self {
        Self(Reducer::new(Arc::clone(call)))
    }

    pub fn call(&self) -> &Arc<Call> {
        self.0.call()
    }
}

impl Reduce for Tally {
    /// A tally touches its table at random for every row, so it has to stay near the size of a
    /// core's cache.
    const LOCAL_BYTES: usize = 6 << 20;

    /// A tally goes on counting its common keys when it is full, so it gains even among many.
    const MAX_NEW_KEYS_IN_8: usize = 7;

    fn fresh(&self) -> Result<Self> {
        Ok(Self::new(self.call()))
    }

    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        self.0.absorb(&StateRows::from_batch(batch)?, 1)
    }

    fn add_known(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        self.0.absorb_known(&StateRows::from_batch(&batch)?)?.to_batch()
    }

    fn evict_rare(&mut self) -> Result<Option<RecordBatch>> {
        self.0.evict_singles()?.to_batch().map(Some)
    }

    fn flush(&mut self) -> Result<Vec<RecordBatch>> {
        Ok(vec![self.0.drain()?.to_batch()?])
    }

    fn key_counts(&self) -> Vec<usize> {
        vec![self.distinct()]
    }

    fn expect_keys(&mut self, counts: &[usize]) {
        counts.iter().for_each(|&count| self.0.expect_keys(count));
    }

    fn size(&self) -> usize {
        self.0.size()
    }

    fn distinct(&self) -> usize {
        self.0.distinct()
    }

    fn saw_earlier_keys(&self) -> bool {
        self.0.saw_earlier_keys()
    }

    fn should_split(&mut self) -> Result<bool> {
        Ok(self.distinct() > FEW_GROUPS)
    }
}

/// The answer of each of `groups` groups, worked out on `threads` threads.
pub(super) async fn finish(
    call: &Arc<Call>,
    outputs: Vec<PartialOutput>,
    groups: usize,
    threads: usize,
    resources: &Arc<Resources>,
) -> Result<ArrayRef> {
    let (parts, _held) = survivors_of(call, outputs, groups, threads, resources).await?;
    list_result::of(call, parts, groups, threads).await
}

/// The rows that can be in the answer, in parts that are each in order, and the memory that is
/// reserved for them.
pub(super) async fn survivors_of(
    call: &Arc<Call>,
    outputs: Vec<PartialOutput>,
    groups: usize,
    threads: usize,
    resources: &Arc<Resources>,
) -> Result<(Vec<StateRows>, impl Sized + use<>)> {
    let buckets = gather(outputs)?;
    let threads = threads.min(buckets.len());
    let buckets = Arc::new(Mutex::new(buckets));
    let found = in_parallel((0..threads).map(|_| {
        let (call, buckets) = (Arc::clone(call), Arc::clone(&buckets));
        let mut aggregator = FinalAggregator::new(Arc::clone(resources));
        let mut survivors = Survivors::new(resources);
        async move {
            let next_bucket = || buckets.lock().pop();
            while let Some(mut tally) =
                aggregator.next(|| Ok(Tally::new(&call)), next_bucket).await?
            {
                survivors.add(&call, &tally.0.drain()?, groups)?;
            }
            Ok(survivors)
        }
    }));
    let mut found = found.await?;
    let mut parts = vec![call.decoded(Tally::new(call).0.drain()?)?];
    parts.extend(found.iter_mut().flat_map(|survivors| survivors.parts.drain(..)));
    Ok((parts, found))
}

/// The rows of finished buckets that can be in the answer.
struct Survivors {
    parts: Vec<StateRows>,
    /// The size at which to drop rows that those of later buckets have beaten, as can happen to a
    /// mode.
    prune_at: usize,
    reservation: MemoryReservation,
}

impl Survivors {
    fn new(resources: &Resources) -> Self {
        Self {
            parts: vec![],
            prune_at: resources.table_bytes,
            reservation: resources.reserve_result(),
        }
    }

    fn add(&mut self, call: &Call, rows: &StateRows, groups: usize) -> Result<()> {
        let survivors = call.decoded(call.survivors(rows, groups)?.in_order()?)?;
        let mut size = self.reservation.size() + survivors.size();
        self.parts.push(survivors);
        if size > self.prune_at && call.compares_survivors() {
            let all = StateRows::concat(&std::mem::take(&mut self.parts))?;
            self.parts.push(call.survivors(&all, groups)?.in_order()?);
            size = self.parts[0].size();
            self.prune_at = self.prune_at.max(2 * size);
        }
        self.reservation.try_resize(size)
    }
}
