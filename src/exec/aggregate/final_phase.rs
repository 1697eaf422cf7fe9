//! The final phase, which aggregates one bucket at a time.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use foldhash::quality::RandomState;
use tokio::task::yield_now;

use super::buckets::{Bucket, Buckets};
use super::reduce::Reduce;
use super::resources::Resources;

/// The next table is sized like the last only if that was this many times smaller than the limit,
/// so that a guess that is too high never makes it too large.
const PRESIZE_HEADROOM: usize = 8;

/// Buckets differ a little, so a table gets one part in this many more room than the last needed.
const PRESIZE_MARGIN: usize = 16;

/// One thread's final phase: aggregates buckets one by one, and splits those that prove too large.
pub(super) struct FinalAggregator {
    split: Vec<Bucket>,
    /// Keys go to buckets at random, so each has about as many as the last.
    expected_keys: Vec<usize>,
    reservation: MemoryReservation,
    resources: Arc<Resources>,
}

impl FinalAggregator {
    pub fn new(resources: Arc<Resources>) -> Self {
        let reservation = resources.reserve_result();
        Self { split: vec![], expected_keys: vec![], reservation, resources }
    }

    /// The state of all rows of some keys, or None when `next_bucket` has no more. The state counts
    /// against the memory limit until the next call.
    pub async fn next<R: Reduce>(
        &mut self,
        fresh: impl Fn() -> Result<R>,
        mut next_bucket: impl FnMut() -> Option<Bucket>,
    ) -> Result<Option<R>> {
        self.reservation.free();
        while let Some(bucket) = self.split.pop().or_else(&mut next_bucket) {
            if let Some(state) = self.reduce(fresh()?, bucket).await? {
                if state.size() < self.resources.table_bytes / PRESIZE_HEADROOM {
                    self.expected_keys =
                        state.key_counts().iter().map(|it| it + it / PRESIZE_MARGIN).collect();
                }
                return Ok(Some(state));
            }
        }
        Ok(None)
    }

    async fn reduce<R: Reduce>(&mut self, mut state: R, mut bucket: Bucket) -> Result<Option<R>> {
        state.expect_keys(&std::mem::take(&mut self.expected_keys));
        bucket.put_in_order();
        while let Some(batch) = bucket.pop()? {
            state.add(&batch)?;
            let too_large = state.size() > self.resources.table_bytes
                || self.reservation.try_resize(state.size()).is_err();
            if too_large && state.should_split()? {
                self.reservation.free();
                self.split(state.flush()?, bucket).await?;
                return Ok(None);
            }
            self.reservation.try_resize(state.size())?;
            yield_now().await;
        }
        Ok(Some(state))
    }

    async fn split(&mut self, reduced: Vec<RecordBatch>, mut rest: Bucket) -> Result<()> {
        let mut buckets = Buckets::new(RandomState::default(), Arc::clone(&self.resources));
        reduced.into_iter().try_for_each(|batch| buckets.add(batch))?;
        while let Some(batch) = rest.pop()? {
            buckets.add(batch)?;
            yield_now().await;
        }
        let mut parts = vec![];
        buckets.join(&mut parts)?;
        self.split.extend(parts.into_iter().filter(|part| !part.is_empty()));
        Ok(())
    }
}
