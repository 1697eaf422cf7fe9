//! The partial phase, for any state that can be split by key.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use foldhash::quality::RandomState;

use super::buckets::{Bucket, Buckets, GROUP_KEY, bytes_of, kind_of};
use super::probe::{AggregationProbe, Decision, SAMPLE_ROWS};
use super::reduce::Reduce;
use super::resources::Resources;
use crate::exec::scan::with_decoded_keys;

/// The most input that is kept while the probe has not decided, to bound the memory of wide rows.
const SAMPLE_BYTES: usize = 32 << 20;
/// When pre-aggregation does not pay, it is skipped for this many times the rows that it was tried
/// on. So trying again costs under 2% of the input, and input that changes is still noticed.
const SKIP_FACTOR: usize = 64;
/// Buckets that hold this much are aggregated in place, if that halves them. Below it, the memory
/// saved is not worth the pass.
const FIRST_COMPACTION_BYTES: usize = 128 << 20;
/// The next compaction waits until the buckets are this many times as large, which keeps the total
/// work linear.
const COMPACTION_GROWTH: usize = 3;
/// A full table is flushed when more than this many rows in 4 miss it: its keys are no longer the
/// common ones.
const MAX_MISSES_IN_4: usize = 3;
/// Splitting a result this small would cost more than merging it on one thread.
const SMALL_BYTES: usize = 256 << 10;

/// This much of the table's flushed contents fills a block of each kind.
const FLUSHED_BYTES: usize = 8 << 20;

/// One thread's partial phase.
pub(super) struct PartialAggregator<R> {
    local: R,
    probe: AggregationProbe,
    /// The input of the local table, while that is small. If pre-aggregation is then skipped, these
    /// batches go to the buckets instead of the table's state: they pack better, and are in order.
    sample: Option<Sample>,
    /// How many rows are to go straight to the buckets.
    bypass_rows: usize,
    /// Whether the local table has stopped growing, and only counts the common keys that it has.
    is_full: bool,
    /// What clustered input has left of the table, time after time. It waits to be sent by kind, since
    /// the buckets close a block whenever the kind of batch changes.
    flushed: Vec<RecordBatch>,
    compact_at: usize,
    buckets: Buckets,
    reservation: MemoryReservation,
    table_bytes: usize,
}

#[derive(Default)]
struct Sample {
    batches: Vec<RecordBatch>,
    bytes: usize,
}

/// What one thread's partial phase leaves.
pub(super) struct PartialOutput {
    buckets: Buckets,
    /// The whole state, if it is too small to be worth partitioning.
    whole: Vec<RecordBatch>,
}

impl<R: Reduce> PartialAggregator<R> {
    pub fn new(local: R, hasher: RandomState, resources: &Arc<Resources>) -> Self {
        Self {
            local,
            probe: AggregationProbe::default(),
            sample: Some(Sample::default()),
            bypass_rows: 0,
            is_full: false,
            flushed: vec![],
            compact_at: FIRST_COMPACTION_BYTES,
            buckets: Buckets::new(hasher, Arc::clone(resources)),
            reservation: resources.reserve_spillable(),
            table_bytes: resources.table_bytes,
        }
    }

    pub fn local(&self) -> &R {
        &self.local
    }

    pub fn add(&mut self, batch: RecordBatch) -> Result<()> {
        if self.bypass_rows > 0 || batch.num_rows() == 0 {
            self.bypass_rows = self.bypass_rows.saturating_sub(batch.num_rows());
            return self.send(batch);
        }
        if self.is_full {
            let rows = batch.num_rows();
            let unknown = self.local.add_known(batch)?;
            let has_gone_stale = unknown.num_rows() * 4 > rows * MAX_MISSES_IN_4;
            self.send(unknown)?;
            return if has_gone_stale || self.local.size() > 2 * self.reservation.size() {
                self.start_over()
            } else {
                Ok(())
            };
        }
        self.reduce(batch)
    }

    fn reduce(&mut self, batch: RecordBatch) -> Result<()> {
        self.local.add(&batch)?;
        let bytes = self.local.size();
        let decision = self.probe.update::<R>(
            batch.num_rows(),
            self.local.distinct(),
            self.local.saw_earlier_keys(),
        );
        if let Some(sample) = &mut self.sample {
            sample.bytes += bytes_of(&batch);
            sample.batches.push(batch);
        }
        let (is_short, room) = (self.probe.rows < SAMPLE_ROWS, self.table_bytes.min(SAMPLE_BYTES));
        match (decision, self.sample.take()) {
            (Decision::Skip, Some(sample)) => {
                self.local = self.local.fresh()?;
                self.restart(sample.batches)
            }
            (Decision::Skip, None) => self.start_over(),
            (Decision::Flush, _) => {
                self.flushed.extend(self.local.flush()?);
                let bytes: usize = self.flushed.iter().map(bytes_of).sum();
                if bytes > FLUSHED_BYTES.min(self.table_bytes / 4) {
                    self.send_flushed()?;
                }
                self.restart(vec![])
            }
            _ if self.reservation.try_resize(bytes).is_err() => self.start_over(),
            _ if bytes > self.table_bytes.min(R::LOCAL_BYTES) => {
                self.is_full = true;
                self.local.evict_rare()?.into_iter().try_for_each(|rare| self.send(rare))
            }
            (Decision::Continue, sample) => {
                self.sample = sample.filter(|sample| is_short && sample.bytes <= room);
                Ok(())
            }
        }
    }

    fn start_over(&mut self) -> Result<()> {
        let reduced = self.local.flush()?;
        self.restart(reduced)
    }

    /// Starts a new probe, and sends the contents of the local table, which is empty now, to the
    /// buckets.
    fn restart(&mut self, batches: Vec<RecordBatch>) -> Result<()> {
        self.bypass_rows = if self.probe.has_paid() { 0 } else { self.probe.rows * SKIP_FACTOR };
        self.probe = AggregationProbe::default();
        (self.is_full, self.sample) = (false, Some(Sample::default()));
        self.reservation.free();
        batches.into_iter().try_for_each(|batch| self.send(batch))
    }

    fn send_flushed(&mut self) -> Result<()> {
        let mut batches = std::mem::take(&mut self.flushed);
        batches.sort_by(|a, b| kind_of(a.schema_ref()).cmp(&kind_of(b.schema_ref())));
        batches.into_iter().try_for_each(|batch| self.send(batch))
    }

    /// Sends a batch straight to the buckets, past the local table.
    pub fn send(&mut self, batch: RecordBatch) -> Result<()> {
        self.buckets.add(with_decoded_keys(batch, |_, field| field.name() == GROUP_KEY)?)?;
        if self.buckets.bytes() > self.compact_at {
            self.compact()?;
            self.compact_at = self.compact_at.max(COMPACTION_GROWTH * self.buckets.bytes());
        }
        Ok(())
    }

    /// Keeps memory in proportion to the distinct keys when there are too many for the local table.
    fn compact(&mut self) -> Result<()> {
        let mut state = self.local.fresh()?;
        for bucket in self.buckets.whole_in_memory().iter_mut().filter(|bucket| !bucket.is_empty())
        {
            let before = bucket.bytes();
            // A bucket this large has one heavy key. Aggregating it now would hold up the thread,
            // and save nothing later.
            if before > self.table_bytes.min(R::LOCAL_BYTES) {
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

    pub fn finish(mut self) -> Result<PartialOutput> {
        self.send_flushed()?;
        let mut whole = if self.probe.rows > 0 { self.local.flush()? } else { vec![] };
        self.reservation.free();
        if !self.buckets.is_empty() || whole.iter().map(bytes_of).sum::<usize>() > SMALL_BYTES {
            whole.drain(..).try_for_each(|batch| self.buckets.add(batch))?;
        }
        self.buckets.close_block()?;
        Ok(PartialOutput { buckets: self.buckets, whole })
    }
}

/// Joins what all threads left, into buckets that have no key in common.
pub(super) fn gather(outputs: Vec<PartialOutput>) -> Result<Vec<Bucket>> {
    let mut all = vec![Bucket::default()];
    let all_small = outputs.iter().all(|output| output.buckets.is_empty());
    for PartialOutput { mut buckets, whole } in outputs {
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
    // Buckets are taken from the end. Those over twice the mean size go first, so that no thread is
    // left alone with one. The others stay in order, as neighbours share their memory.
    let mean = joined.iter().map(Bucket::bytes).sum::<usize>() / joined.len().max(1);
    joined.sort_by_key(|bucket| bucket.bytes() / (2 * mean + 1));
    Ok(joined)
}
