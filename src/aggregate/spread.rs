//! The two phases, for any state that can be split by key.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use foldhash::quality::RandomState;
use tokio::task::yield_now;

use super::buckets::{Bucket, Buckets, size_of};
use super::resources::Resources;

/// A state that takes batches with a key column, and can hand back fewer rows that mean the same.
pub(super) trait Reduce: Send + Sized {
    /// Beyond this size, a table in the first phase costs more in cache misses than it saves.
    const LOCAL_BYTES: usize;

    /// An empty state of the same kind.
    fn fresh(&self) -> Result<Self>;

    fn add(&mut self, batch: &RecordBatch) -> Result<()>;

    /// Takes in only rows that make the state no larger, and returns the others.
    fn add_known(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        Ok(batch)
    }

    /// Gives up the keys that `add_known` is least likely to meet again.
    fn shed_rare(&mut self) -> Result<Option<RecordBatch>> {
        Ok(None)
    }

    /// Empties the state into batches that `add` takes, in this order.
    fn flush(&mut self) -> Result<Vec<RecordBatch>>;

    fn size(&self) -> usize;

    /// How many of the rows added were news to the state.
    fn distinct(&self) -> usize;

    /// Whether the last batch came back to keys from earlier ones.
    fn met_old_keys(&self) -> bool;

    /// Whether the state, having grown too large, should be split by key. If not, it is left to
    /// save memory in some way of its own, or to run into the limit.
    fn outgrow(&mut self) -> Result<bool>;
}

/// How many rows it takes to tell that nearly all keys are new.
const SAMPLE_ROWS: usize = 128 * 1024;
const SAMPLE_BYTES: usize = 32 << 20;
/// A table of this many keys is still in cache.
const CLUSTERED_KEYS: usize = 16 << 10;
/// Having found that reducing does not pay, try again after this many times as many rows.
const PATIENCE: usize = 64;
/// Buckets that hold this much are reduced in place, if that makes them much smaller.
const FIRST_COMPACTION_BYTES: usize = 128 << 20;
/// Splitting a result this small would cost more than merging it on one thread.
const SMALL_BYTES: usize = 256 << 10;

/// One thread's first phase.
pub(super) struct Spreader<R> {
    local: R,
    local_rows: usize,
    /// All that the local table has taken in, while it is on trial. If it fails, these go to the
    /// buckets in its place: they pack better than a state does, and are in order.
    sample: Option<Sample>,
    /// How many rows are to go straight to the buckets.
    bypass_rows: usize,
    /// Whether the local table has stopped growing, and only counts the common keys that it has.
    is_full: bool,
    /// How many keys it had then.
    distinct: usize,
    compact_at: usize,
    buckets: Buckets,
    reservation: MemoryReservation,
    table_bytes: usize,
    sample_bytes: usize,
}

#[derive(Default)]
struct Sample {
    batches: Vec<RecordBatch>,
    bytes: usize,
}

/// What one thread's first phase leaves.
pub(super) struct Spread {
    buckets: Buckets,
    /// All of it, if it is small.
    whole: Vec<RecordBatch>,
}

impl<R: Reduce> Spreader<R> {
    pub fn new(local: R, hasher: RandomState, resources: &Arc<Resources>) -> Self {
        Self {
            local,
            local_rows: 0,
            sample: Some(Sample::default()),
            bypass_rows: 0,
            is_full: false,
            distinct: 0,
            compact_at: FIRST_COMPACTION_BYTES,
            buckets: Buckets::new(hasher, Arc::clone(resources)),
            reservation: resources.reserve_spillable(),
            table_bytes: resources.table_bytes.min(R::LOCAL_BYTES),
            sample_bytes: resources.table_bytes.min(SAMPLE_BYTES),
        }
    }

    pub fn local(&self) -> &R {
        &self.local
    }

    pub fn add(&mut self, batch: RecordBatch) -> Result<()> {
        if self.bypass_rows > 0 {
            self.bypass_rows = self.bypass_rows.saturating_sub(batch.num_rows());
            return self.send(batch);
        }
        if self.is_full {
            let rows = batch.num_rows();
            let unknown = self.local.add_known(batch)?;
            let has_gone_stale = unknown.num_rows() * 4 > rows * 3;
            self.send(unknown)?;
            return if has_gone_stale || self.local.size() > 2 * self.reservation.size() {
                self.start_over()
            } else {
                Ok(())
            };
        }
        self.local.add(&batch)?;
        self.local_rows += batch.num_rows();
        let (size, distinct) = (self.local.size(), self.local.distinct());
        let nearly_all_new = self.local_rows >= SAMPLE_ROWS && distinct * 8 > self.local_rows * 7;
        if let Some(sample) = &mut self.sample {
            sample.bytes += size_of(&batch);
            sample.batches.push(batch);
        }
        if let Some(sample) = self.sample.take_if(|_| nearly_all_new) {
            self.bypass_rows = self.local_rows * PATIENCE;
            self.local = self.local.fresh()?;
            self.reset();
            return sample.batches.into_iter().try_for_each(|batch| self.send(batch));
        }
        let room = self.sample_bytes;
        self.sample.take_if(|sample| self.local_rows >= SAMPLE_ROWS || sample.bytes > room);
        // Keys that repeat, but only next to each other, gain nothing from a large table.
        let is_clustered = distinct > CLUSTERED_KEYS
            && distinct * 2 <= self.local_rows
            && !self.local.met_old_keys();
        if nearly_all_new || is_clustered || self.reservation.try_resize(size).is_err() {
            return self.start_over();
        }
        if size > self.table_bytes {
            (self.is_full, self.distinct, self.sample) = (true, distinct, None);
            self.local.shed_rare()?.into_iter().try_for_each(|rare| self.send(rare))?;
        }
        Ok(())
    }

    fn start_over(&mut self) -> Result<()> {
        if self.local.distinct().max(self.distinct) * 2 > self.local_rows {
            self.bypass_rows = self.local_rows * PATIENCE;
        }
        self.flush()?.into_iter().try_for_each(|reduced| self.send(reduced))
    }

    fn flush(&mut self) -> Result<Vec<RecordBatch>> {
        self.reset();
        self.local.flush()
    }

    fn reset(&mut self) {
        (self.local_rows, self.is_full, self.distinct) = (0, false, 0);
        self.sample = Some(Sample::default());
        self.reservation.free();
    }

    fn send(&mut self, batch: RecordBatch) -> Result<()> {
        self.buckets.add(batch)?;
        if self.buckets.bytes() > self.compact_at {
            self.compact()?;
            self.compact_at = self.compact_at.max(3 * self.buckets.bytes());
        }
        Ok(())
    }

    /// Keeps memory in proportion to the distinct keys when there are too many for the local table.
    fn compact(&mut self) -> Result<()> {
        let mut state = self.local.fresh()?;
        for bucket in self.buckets.whole_in_memory().iter_mut().filter(|bucket| !bucket.is_empty())
        {
            let before = bucket.bytes();
            // One key that fills a bucket would hold up the thread, and shrink no further later.
            if before > self.table_bytes {
                bucket.detach();
                continue;
            }
            while let Some(batch) = bucket.pop()? {
                state.add(&batch)?;
            }
            state.flush()?.into_iter().try_for_each(|batch| bucket.push(batch))?;
            if bucket.bytes() * 2 > before {
                break;
            }
        }
        self.buckets.account()
    }

    pub fn finish(mut self) -> Result<Spread> {
        let mut whole = if self.local_rows > 0 { self.flush()? } else { vec![] };
        if !self.buckets.is_empty() || whole.iter().map(size_of).sum::<usize>() > SMALL_BYTES {
            whole.drain(..).try_for_each(|batch| self.buckets.add(batch))?;
        }
        self.buckets.sort_staged()?;
        Ok(Spread { buckets: self.buckets, whole })
    }
}

/// Joins what all threads left, into buckets that have no key in common.
pub(super) fn gather(spreads: Vec<Spread>) -> Result<Vec<Bucket>> {
    let mut all = vec![Bucket::default()];
    let all_small = spreads.iter().all(|spread| spread.buckets.is_empty());
    for Spread { mut buckets, whole } in spreads {
        for batch in whole {
            if all_small { all[0].push(batch)? } else { buckets.add(batch)? }
        }
        buckets.join(&mut all)?;
    }
    let mut joined: Vec<Bucket> = vec![];
    for bucket in all.into_iter().filter(|bucket| !bucket.is_empty()) {
        match joined.last_mut().filter(|last| last.is_small() && bucket.is_small()) {
            Some(last) => last.append(bucket),
            None => joined.push(bucket),
        }
    }
    Ok(joined)
}

/// One thread's second phase: reduces buckets one by one, and splits those that prove too large.
pub(super) struct Finisher {
    split: Vec<Bucket>,
    reservation: MemoryReservation,
    resources: Arc<Resources>,
}

impl Finisher {
    pub fn new(resources: Arc<Resources>) -> Self {
        Self { split: vec![], reservation: resources.reserve_result(), resources }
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
                return Ok(Some(state));
            }
        }
        Ok(None)
    }

    async fn reduce<R: Reduce>(&mut self, mut state: R, mut bucket: Bucket) -> Result<Option<R>> {
        bucket.put_in_order();
        while let Some(batch) = bucket.pop()? {
            state.add(&batch)?;
            let too_large = state.size() > self.resources.table_bytes
                || self.reservation.try_resize(state.size()).is_err();
            if too_large && state.outgrow()? {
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
