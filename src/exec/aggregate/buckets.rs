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

/// Rows are packed in lots of about this many for each bucket, so that all stay in cache.
const LOT_ROWS_PER_BUCKET: usize = 256;
const LOT_BYTES: usize = 16 << 20;

/// A bucket gives its rows back in batches of about this size.
const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 1 << 20;

/// A larger batch is packed in slices, which stay in cache.
const SLICE_ROWS: usize = 8192;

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
    /// Those that follow. Moving them is left to the thread that reduces the bucket.
    appended: Vec<VecDeque<Segment>>,
    /// What the segments in memory hold.
    bytes: usize,
    has_spilled: bool,
    /// Covers those bytes, once the bucket has left its [`Buckets`].
    reservations: Vec<MemoryReservation>,
}

impl Bucket {
    pub fn is_empty(&self) -> bool {
        self.segments.is_empty() && self.appended.is_empty()
    }

    fn segments(&mut self) -> &mut VecDeque<Segment> {
        self.segments.reserve(self.appended.iter().map(VecDeque::len).sum());
        self.appended.drain(..).for_each(|mut later| self.segments.append(&mut later));
        &mut self.segments
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Whether setting out to reduce it would cost about as much as its rows do.
    pub fn is_small(&self) -> bool {
        self.bytes < SMALL_BYTES && !self.has_spilled
    }

    pub fn push(&mut self, batch: RecordBatch) -> Result<()> {
        if batch.num_rows() > 0 {
            let (rank, mut packer) = (first_rank(&batch), Packer::new(1, 0));
            packer.begin(&batch, &vec![0; batch.num_rows()])?;
            packer.close()?.into_iter().flatten().for_each(|packed| self.push_packed(packed, rank));
        }
        Ok(())
    }

    fn push_packed(&mut self, packed: Packed, first_rank: u64) {
        self.bytes += packed.size();
        self.segments().push_back(Segment::InMemory { packed, first_rank });
    }

    pub fn append(&mut self, mut other: Self) {
        self.appended.extend(Some(other.segments).filter(|it| !it.is_empty()));
        self.appended.append(&mut other.appended);
        self.has_spilled |= other.has_spilled;
        self.reservations.append(&mut other.reservations);
        self.bytes += other.bytes;
    }

    pub fn detach(&mut self) {
        for segment in self.segments() {
            if let Segment::InMemory { packed, .. } = segment {
                packed.detach();
            }
        }
    }

    /// Interleaves what several threads have left.
    pub fn put_in_order(&mut self) {
        self.segments().make_contiguous().sort_by_key(|segment| match segment {
            Segment::InMemory { first_rank, .. } => *first_rank,
            Segment::OnDisk(_) => 0,
        });
    }

    /// Removes the first rows. Small neighbours of one schema come as one batch.
    pub fn pop(&mut self) -> Result<Option<RecordBatch>> {
        let mut parts = match self.segments().pop_front() {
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
    /// The first and the last rank of the open lot.
    lot_ranks: Option<RangeInclusive<u64>>,
    /// How many rows were ever added, and how many lots were closed.
    rows: usize,
    lots: usize,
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
            lot_ranks: None,
            rows: 0,
            lots: 0,
            packer: Packer::new(resources.buckets, resources.bucket_bytes / 2),
            in_memory: vec![],
            on_disk: vec![],
            spill: None,
            reservation: resources.reserve_spillable(),
            resources,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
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
        if batch.num_rows() > 2 * SLICE_ROWS {
            return slices(batch, SLICE_ROWS).try_for_each(|slice| self.add(slice?));
        }
        let key = batch.column_by_name(KEY).ok_or_else(|| internal_datafusion_err!("no key"))?;
        let bucket_of = hash_to_buckets(key, &self.hasher, self.resources.buckets);
        let ranks = ranks_of(&batch);
        if self.is_leap_to(ranks.as_ref()) || !self.packer.add(&batch, &bucket_of) {
            self.close_lot()?;
            self.packer.begin(&batch, &bucket_of)?;
        }
        self.lot_ranks =
            ranks.map(|new| *self.lot_ranks.as_ref().unwrap_or(&new).start()..=*new.end());
        self.rows += batch.num_rows();
        let (rows, bytes) = self.packer.size();
        if rows >= self.lot_rows() || bytes >= LOT_BYTES.min(self.resources.table_bytes) {
            self.close_lot()?;
        }
        Ok(())
    }

    fn lot_rows(&self) -> usize {
        self.resources.buckets * LOT_ROWS_PER_BUCKET
    }

    /// A leap in the ranks is a piece of the input that went to another thread. Rows from both
    /// sides of it share a lot only if the lots would be too small otherwise.
    fn is_leap_to(&self, next: Option<&RangeInclusive<u64>>) -> bool {
        let leaps = self.lot_ranks.as_ref().zip(next).is_some_and(|(lot, next)| {
            next.start().wrapping_sub(*lot.end()) > lot.end().wrapping_sub(*lot.start()) / 2
        });
        leaps && self.rows >= (self.lots + 1) * self.lot_rows() / 4
    }

    /// Hands each bucket its rows of the open lot.
    pub fn close_lot(&mut self) -> Result<()> {
        let packed = self.packer.close()?;
        if packed.is_empty() {
            return Ok(());
        }
        let first_rank = self.lot_ranks.take().map_or(0, |ranks| *ranks.start());
        self.lots += 1;
        self.in_memory.resize_with(self.resources.buckets, Bucket::default);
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
                to.segments().push_back(Segment::OnDisk(spill.write(&batch, &self.resources)?));
                to.has_spilled = true;
            }
        }
        self.packer.let_go();
        self.reservation.free();
        Ok(())
    }

    /// Adds each bucket to the one of the same number in `all`.
    pub fn join(mut self, all: &mut Vec<Bucket>) -> Result<()> {
        self.close_lot()?;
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
