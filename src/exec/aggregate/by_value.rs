//! A tally split by the counted value. Equal values meet in one bucket, which settles their counts,
//! so only those that can be in the answer are ever in memory together.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::GroupsAccumulator;
use parking_lot::Mutex;
use tallyql_udfs::internal::{Call, Reducer, Rows};

use super::answer;
use super::exec::in_parallel;
use super::finisher::Finisher;
use super::reduce::Reduce;
use super::resources::Resources;
use super::spread::{Spread, gather};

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
    const LOCAL_BYTES: usize = 6 << 20;

    fn fresh(&self) -> Result<Self> {
        Ok(Self::new(self.call()))
    }

    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        self.0.absorb(&Rows::from_batch(batch)?, 1)
    }

    fn add_known(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        self.0.absorb_known(&Rows::from_batch(&batch)?)?.to_batch()
    }

    fn shed_rare(&mut self) -> Result<Option<RecordBatch>> {
        self.0.shed_singles()?.to_batch().map(Some)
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

    fn met_old_keys(&self) -> bool {
        self.0.met_old_keys()
    }

    fn outgrow(&mut self) -> Result<bool> {
        Ok(self.distinct() > super::table::FEW_GROUPS)
    }
}

/// The answer of each of `groups` groups, worked out on `threads` threads.
pub(super) async fn finish(
    call: &Arc<Call>,
    spreads: Vec<Spread>,
    groups: usize,
    threads: usize,
    resources: &Arc<Resources>,
) -> Result<ArrayRef> {
    let (parts, _held) = settle(call, spreads, groups, threads, resources).await?;
    answer::of(call, parts, groups, threads).await
}

/// The rows that can be in the answer, in parts that are each in order, and the memory that is
/// reserved for them.
pub(super) async fn settle(
    call: &Arc<Call>,
    spreads: Vec<Spread>,
    groups: usize,
    threads: usize,
    resources: &Arc<Resources>,
) -> Result<(Vec<Rows>, impl Sized + use<>)> {
    let buckets = gather(spreads)?;
    let threads = threads.min(buckets.len());
    let buckets = Arc::new(Mutex::new(buckets));
    let found = in_parallel((0..threads).map(|_| {
        let (call, buckets) = (Arc::clone(call), Arc::clone(&buckets));
        let mut finisher = Finisher::new(Arc::clone(resources));
        let mut survivors = Survivors::new(resources);
        async move {
            let next_bucket = || buckets.lock().pop();
            while let Some(mut tally) = finisher.next(|| Ok(Tally::new(&call)), next_bucket).await?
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

/// The rows that finished buckets have put forward.
struct Survivors {
    parts: Vec<Rows>,
    /// The size at which to see whether some have been beaten since, as a mode can be.
    review_at: usize,
    reservation: MemoryReservation,
}

impl Survivors {
    fn new(resources: &Resources) -> Self {
        Self {
            parts: vec![],
            review_at: resources.table_bytes,
            reservation: resources.reserve_result(),
        }
    }

    fn add(&mut self, call: &Call, rows: &Rows, groups: usize) -> Result<()> {
        let survivors = call.decoded(call.survivors(rows, groups)?.in_order()?)?;
        let mut size = self.reservation.size() + survivors.size();
        self.parts.push(survivors);
        if size > self.review_at && call.compares_survivors() {
            let all = Rows::concat(&std::mem::take(&mut self.parts))?;
            self.parts.push(call.survivors(&all, groups)?.in_order()?);
            size = self.parts[0].size();
            self.review_at = self.review_at.max(2 * size);
        }
        self.reservation.try_resize(size)
    }
}
