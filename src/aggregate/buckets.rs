//! Rows sorted into buckets by the hash of their key, in memory or on disk.

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::UInt64Type;
use datafusion::common::utils::memory::get_record_batch_memory_size;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::memory_pool::MemoryReservation;
use foldhash::quality::RandomState;
use tallyql_udfs::internal::Texts;

use super::exec::slices;
use super::pack::{Packed, Packer, unpack};
use super::resources::Resources;
use super::spill::{Spill, Spilled};

/// The column that decides a row's bucket.
pub(super) const KEY: &str = "key";
/// The column, if there is one, by which a bucket should give its rows back. No answer relies on
/// that, but rows in order need no sorting and no comparing of ranks.
pub(super) const RANK: &str = "rank";

/// Rows are sorted a few at a time: about this many for each bucket, so that all stay in cache.
const STAGED_ROWS_PER_BUCKET: usize = 256;
const STAGED_BYTES: usize = 32 << 20;

/// A bucket gives its rows back in batches of about this size.
const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 1 << 20;

const SMALL_BYTES: usize = 64 << 10;

pub(super) fn bytes_of(batch: &RecordBatch) -> usize {
    get_record_batch_memory_size(batch)
}

/// The first and the last rank.
fn ranks_of(batch: &RecordBatch) -> Option<RangeInclusive<u64>> {
    let ranks = batch.column_by_name(RANK)?.as_primitive_opt::<UInt64Type>()?.values();
    Some(*ranks.first()?..=*ranks.last()?)
}

fn first_rank(batch: &RecordBatch) -> u64 {
    ranks_of(batch).map_or(0, |ranks| *ranks.start())
}

enum Segment {
    InMemory { packed: Packed, first_rank: u64 },
    OnDisk(Spilled),
}

/// Batches of rows whose keys are in no other bucket.
#[derive(Default)]
pub(super) struct Bucket {
    segments: VecDeque<Segment>,
    /// What the segments in memory hold.
    bytes: usize,
    /// Covers those bytes, once the bucket has left its [`Buckets`].
    reservations: Vec<MemoryReservation>,
}

impl Bucket {
    pub fn is_empty(&self) -> bool {
        self.segments.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Whether setting out to reduce it would cost about as much as its rows do.
    pub fn is_small(&self) -> bool {
        self.bytes < SMALL_BYTES
            && self.segments.iter().all(|it| matches!(it, Segment::InMemory { .. }))
    }

    pub fn push(&mut self, batch: RecordBatch) -> Result<()> {
        if batch.num_rows() > 0 {
            let (rank, bucket_of) = (first_rank(&batch), vec![0; batch.num_rows()]);
            let packed = Packer::default().pack(&[batch], &[bucket_of], 1)?;
            packed.into_iter().flatten().for_each(|packed| self.push_packed(packed, rank));
        }
        Ok(())
    }

    fn push_packed(&mut self, packed: Packed, first_rank: u64) {
        self.bytes += packed.size();
        self.segments.push_back(Segment::InMemory { packed, first_rank });
    }

    pub fn append(&mut self, mut other: Self) {
        self.segments.append(&mut other.segments);
        self.reservations.append(&mut other.reservations);
        self.bytes += other.bytes;
    }

    pub fn detach(&mut self) {
        for segment in &mut self.segments {
            if let Segment::InMemory { packed, .. } = segment {
                packed.detach();
            }
        }
    }

    /// Interleaves what several threads have left.
    pub fn put_in_order(&mut self) {
        self.segments.make_contiguous().sort_by_key(|segment| match segment {
            Segment::InMemory { first_rank, .. } => *first_rank,
            Segment::OnDisk(_) => 0,
        });
    }

    /// Removes the first rows. Small neighbours of one schema come as one batch.
    pub fn pop(&mut self) -> Result<Option<RecordBatch>> {
        let mut parts = match self.segments.pop_front() {
            None => return Ok(None),
            Some(Segment::OnDisk(spilled)) => return spilled.read().map(Some),
            Some(Segment::InMemory { packed, .. }) => vec![packed],
        };
        let (mut rows, mut bytes) = (parts[0].rows(), parts[0].size());
        while let Some(Segment::InMemory { packed, .. }) = self.segments.pop_front_if(|next| {
            matches!(next, Segment::InMemory { packed, .. }
                if rows < BATCH_ROWS && bytes + packed.size() <= BATCH_BYTES && packed.is_like(&parts[0]))
        }) {
            (rows, bytes) = (rows + packed.rows(), bytes + packed.size());
            parts.push(packed);
        }
        self.bytes -= bytes;
        unpack(&parts).map(Some)
    }
}

/// One thread's buckets.
pub(super) struct Buckets {
    hasher: RandomState,
    staged: Vec<RecordBatch>,
    staged_rows: usize,
    staged_bytes: usize,
    /// How many rows were ever added, and in how many lots they were sorted.
    rows: usize,
    sorts: usize,
    packer: Packer,
    in_memory: Vec<Bucket>,
    on_disk: Vec<Bucket>,
    spill: Option<Spill>,
    reservation: MemoryReservation,
    resources: Arc<Resources>,
}

impl Buckets {
    /// All threads whose buckets will be joined must use the same hasher.
    pub fn new(hasher: RandomState, resources: Arc<Resources>) -> Self {
        Self {
            hasher,
            staged: vec![],
            staged_rows: 0,
            staged_bytes: 0,
            rows: 0,
            sorts: 0,
            packer: Packer::new(resources.bucket_bytes / 2),
            in_memory: vec![],
            on_disk: vec![],
            spill: None,
            reservation: resources.reserve_spillable(),
            resources,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.in_memory.is_empty() && self.staged.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.reservation.size()
    }

    /// The buckets, unless some of their rows are on disk.
    pub fn whole_in_memory(&mut self) -> &mut [Bucket] {
        if self.on_disk.is_empty() { &mut self.in_memory } else { &mut [] }
    }

    pub fn add(&mut self, batch: RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        if batch.num_rows() > 2 * self.most_staged_rows() {
            return slices(batch, self.most_staged_rows()).try_for_each(|slice| self.add(slice?));
        }
        if !self.belongs_with_staged(&batch) {
            self.sort_staged()?;
        }
        self.rows += batch.num_rows();
        self.staged_rows += batch.num_rows();
        self.staged_bytes += bytes_of(&batch);
        self.staged.push(batch);
        let room = STAGED_BYTES.min(self.resources.table_bytes);
        if self.staged_rows >= self.most_staged_rows() || self.staged_bytes >= room {
            self.sort_staged()?;
        }
        Ok(())
    }

    fn most_staged_rows(&self) -> usize {
        self.resources.buckets * STAGED_ROWS_PER_BUCKET
    }

    /// A leap in the ranks is a piece of the input that went to another thread. Rows from both
    /// sides of it are sorted together only if the lots would be too small otherwise.
    fn belongs_with_staged(&self, batch: &RecordBatch) -> bool {
        let Some(last) = self.staged.last() else { return true };
        let leaps = ranks_of(last).zip(ranks_of(batch)).is_some_and(|(last, next)| {
            let so_far = last.end().wrapping_sub(first_rank(&self.staged[0]));
            next.start().wrapping_sub(*last.end()) > so_far / 2
        });
        let can_afford = self.rows >= (self.sorts + 1) * self.most_staged_rows() / 4;
        last.schema_ref() == batch.schema_ref() && !(leaps && can_afford)
    }

    pub fn sort_staged(&mut self) -> Result<()> {
        let staged = std::mem::take(&mut self.staged);
        let Some(first_rank) = staged.first().map(first_rank) else { return Ok(()) };
        (self.staged_rows, self.staged_bytes, self.sorts) = (0, 0, self.sorts + 1);
        let count = self.resources.buckets;
        let bucket_of = |batch: &RecordBatch| {
            let key =
                batch.column_by_name(KEY).ok_or_else(|| internal_datafusion_err!("no key"))?;
            Ok(hash_to_buckets(key, &self.hasher, count))
        };
        let bucket_of = staged.iter().map(bucket_of).collect::<Result<Vec<_>>>()?;
        let packed = self.packer.pack(&staged, &bucket_of, count)?;
        drop(staged);
        self.in_memory.resize_with(count, Bucket::default);
        for (bucket, packed) in self.in_memory.iter_mut().zip(packed) {
            packed.into_iter().for_each(|packed| bucket.push_packed(packed, first_rank));
        }
        self.account()
    }

    /// Tells the pool what the buckets hold, and moves them to disk if that is too much.
    pub fn account(&mut self) -> Result<()> {
        let bytes = self.in_memory.iter().map(Bucket::bytes).sum();
        if bytes <= self.resources.bucket_bytes && self.reservation.try_resize(bytes).is_ok() {
            return Ok(());
        }
        let spill = match &mut self.spill {
            Some(spill) => spill,
            none => none.insert(Spill::create(&self.resources)?),
        };
        self.on_disk.resize_with(self.resources.buckets, Bucket::default);
        for (from, to) in self.in_memory.iter_mut().zip(&mut self.on_disk) {
            while let Some(batch) = from.pop()? {
                to.segments.push_back(Segment::OnDisk(spill.write(&batch, &self.resources)?));
            }
        }
        self.packer.let_go();
        self.reservation.free();
        Ok(())
    }

    /// Adds each bucket to the one of the same number in `all`.
    pub fn join(mut self, all: &mut Vec<Bucket>) -> Result<()> {
        self.sort_staged()?;
        all.resize_with(self.resources.buckets, Bucket::default);
        for (to, from) in all.iter_mut().zip(self.on_disk) {
            to.append(from);
        }
        for (to, mut from) in all.iter_mut().zip(self.in_memory) {
            from.reservations.push(self.reservation.split(from.bytes));
            to.append(from);
        }
        Ok(())
    }
}

/// Each key's bucket, of a number of them that is a power of two.
fn hash_to_buckets(keys: &ArrayRef, hasher: &RandomState, count: usize) -> Vec<u16> {
    let bucket = |hash: u64| (hash as usize & (count - 1)) as u16;
    let mut buckets: Vec<_> = match keys.as_primitive_opt::<UInt64Type>() {
        Some(words) => words.values().iter().map(|word| bucket(hasher.hash_one(word))).collect(),
        None => {
            let texts = Texts::of(keys.as_binary_view());
            let digests = (0..keys.len()).map(|row| texts.digest(row, hasher));
            digests
                .map(|([start, rest], length)| bucket(hasher.hash_one((start, rest, length))))
                .collect()
        }
    };
    // What stands in the place of a NULL is arbitrary.
    for (bucket, is_valid) in buckets.iter_mut().zip(keys.nulls().into_iter().flatten()) {
        *bucket *= u16::from(is_valid);
    }
    buckets
}
