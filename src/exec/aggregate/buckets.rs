//! Rows sorted into buckets by the hash of their key, in memory or on disk.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{Schema, UInt64Type};
use datafusion::common::utils::memory::get_record_batch_memory_size;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::memory_pool::MemoryReservation;
use foldhash::quality::RandomState;

use super::keys::hash_rows;
use super::packed::{PackedRows, Packer, unpack};
use super::resources::Resources;
use super::spill::{Loaded, Spill, Spilled};

/// The name of each column of a group's key. These decide a row's bucket.
pub(super) const GROUP_KEY: &str = "group_key";
/// The column that decides it in their absence: the value that a tally counts.
const KEY: &str = "key";
/// The column of order keys, if there is one, by which a bucket tries to give its rows back. No
/// answer relies on that, but rows that arrive in order need no sorting later.
pub(super) const ORDER_KEY: &str = "order_key";

/// Rows are packed in blocks of about this many for each bucket, so that an open block stays in
/// cache.
const BLOCK_ROWS_PER_BUCKET: usize = 256;
/// Wide rows close a block sooner, at this size.
const BLOCK_BYTES: usize = 16 << 20;

/// A bucket gives its rows back in batches of DataFusion's usual length.
pub(super) const BATCH_ROWS: usize = 8192;
/// Wide rows come in shorter batches, which fit a core's cache.
const BATCH_BYTES: usize = 1 << 20;

/// A larger batch is packed in slices, which stay in cache.
const SLICE_ROWS: usize = 8192;

/// Closing blocks at gaps may make the average block this many times smaller than a full one, and
/// no more, since each block has a fixed cost in every bucket.
const MAX_BLOCK_SHRINKAGE: usize = 4;
/// Below this size, setting up a table for a bucket costs about as much as aggregating its rows.
const SMALL_BYTES: usize = 64 << 10;

/// What tells batches of states from those of input, and from each other.
pub(super) fn kind_of(schema: &Schema) -> Option<&String> {
    schema.metadata().values().next()
}

pub(super) fn bytes_of(batch: &RecordBatch) -> usize {
    get_record_batch_memory_size(batch)
}

/// A batch in slices of at most `rows` rows.
pub(super) fn slices(batch: RecordBatch, rows: usize) -> impl Iterator<Item = Result<RecordBatch>> {
    let len = batch.num_rows();
    (0..len).step_by(rows).map(move |start| Ok(batch.slice(start, rows.min(len - start))))
}

/// The first and the last order key.
fn order_keys_of(batch: &RecordBatch) -> Option<RangeInclusive<u64>> {
    let order_keys = batch.column_by_name(ORDER_KEY)?.as_primitive_opt::<UInt64Type>()?.values();
    Some(*order_keys.first()?..=*order_keys.last()?)
}

fn first_order_key(batch: &RecordBatch) -> u64 {
    order_keys_of(batch).map_or(0, |order_keys| *order_keys.start())
}

enum Segment {
    InMemory { packed: PackedRows, first_order_key: u64 },
    OnDisk(Spilled),
}

/// Batches of rows whose keys are in no other bucket.
#[derive(Default)]
pub(super) struct Bucket {
    segments: VecDeque<Segment>,
    /// Segments appended from other buckets. Moving them into `segments` is left to the thread that
    /// aggregates the bucket, so that it happens in parallel.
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

    /// Whether it is better aggregated together with a neighbour than alone.
    pub fn is_small(&self) -> bool {
        self.bytes < SMALL_BYTES && !self.has_spilled
    }

    pub fn push(&mut self, batch: RecordBatch) -> Result<()> {
        if batch.num_rows() > 0 {
            let (order_key, mut packer) = (first_order_key(&batch), Packer::new(1, 0));
            packer.begin(&batch, &vec![0; batch.num_rows()])?;
            packer
                .close()?
                .into_iter()
                .flatten()
                .for_each(|packed| self.push_packed(packed, order_key));
        }
        Ok(())
    }

    fn push_packed(&mut self, packed: PackedRows, first_order_key: u64) {
        self.bytes += packed.size();
        self.segments().push_back(Segment::InMemory { packed, first_order_key });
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

    /// Sorts the segments of all threads by their kind, and then by their first order key.
    pub fn put_in_order(&mut self) {
        fn rank(segment: &Segment) -> (Option<&String>, u64) {
            match segment {
                Segment::InMemory { packed, first_order_key } => {
                    (kind_of(packed.schema()), *first_order_key)
                }
                Segment::OnDisk(_) => (None, 0),
            }
        }
        self.segments().make_contiguous().sort_by(|a, b| rank(a).cmp(&rank(b)));
    }

    /// Removes the first rows. Small neighbours of one schema come as one batch.
    pub fn pop(&mut self) -> Result<Option<RecordBatch>> {
        if let Some(batch) = self.load_first(|_| true)? {
            return Ok(Some(batch));
        }
        let parts = self.pop_packed()?;
        if parts.is_empty() { Ok(None) } else { unpack(&parts).map(Some) }
    }

    /// Reads the first segment if it is on disk and is `wanted`. Packed rows take its place, and a
    /// batch is returned.
    fn load_first(&mut self, wanted: impl Fn(&Spilled) -> bool) -> Result<Option<RecordBatch>> {
        let is_wanted = |first: &mut Segment| matches!(first, Segment::OnDisk(it) if wanted(it));
        let Some(Segment::OnDisk(spilled)) = self.segments().pop_front_if(is_wanted) else {
            return Ok(None);
        };
        match spilled.read()? {
            Loaded::Batch(batch) => return Ok(Some(batch)),
            Loaded::Packed(parts) => parts.into_iter().rev().for_each(|packed| {
                self.bytes += packed.size();
                self.segments.push_front(Segment::InMemory { packed, first_order_key: 0 });
            }),
        }
        Ok(None)
    }

    /// Removes the first packed rows, as many as make one batch.
    fn pop_packed(&mut self) -> Result<Vec<PackedRows>> {
        let (mut parts, mut rows, mut bytes) = (Vec::<PackedRows>::new(), 0, 0);
        while rows < BATCH_ROWS {
            self.load_first(Spilled::is_packed)?;
            let fits = |next: &mut Segment| {
                matches!(next, Segment::InMemory { packed, .. } if parts.first().is_none_or(|first| {
                    bytes + packed.size() <= BATCH_BYTES && packed.is_like(first)
                }))
            };
            let Some(Segment::InMemory { packed, .. }) = self.segments.pop_front_if(fits) else {
                break;
            };
            (rows, bytes) = (rows + packed.rows(), bytes + packed.size());
            parts.push(packed);
        }
        self.bytes -= bytes;
        Ok(parts)
    }
}

/// One thread's buckets.
pub(super) struct Buckets {
    hasher: RandomState,
    /// The first and the last order key of the open block.
    block_order_keys: Option<RangeInclusive<u64>>,
    /// How many rows were ever added, and how many blocks were closed.
    rows: usize,
    blocks: usize,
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
            block_order_keys: None,
            rows: 0,
            blocks: 0,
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
        let bucket_of = hash_rows(&keys_of(&batch)?, &self.hasher, self.resources.buckets.ilog2());
        let order_keys = order_keys_of(&batch);
        if self.is_gap_before(order_keys.as_ref()) || !self.packer.add(&batch, &bucket_of) {
            self.close_block()?;
            self.packer.begin(&batch, &bucket_of)?;
        }
        self.block_order_keys = order_keys
            .map(|new| *self.block_order_keys.as_ref().unwrap_or(&new).start()..=*new.end());
        self.rows += batch.num_rows();
        let (rows, bytes) = self.packer.size();
        if rows >= self.block_rows() || bytes >= BLOCK_BYTES.min(self.resources.table_bytes) {
            self.close_block()?;
        }
        Ok(())
    }

    fn block_rows(&self) -> usize {
        self.resources.buckets * BLOCK_ROWS_PER_BUCKET
    }

    /// Whether to close the block because the order keys jump by more than half of its range, which
    /// means that the input between went to another thread. Blocks that span no such gap can be put
    /// in order as wholes.
    fn is_gap_before(&self, next: Option<&RangeInclusive<u64>>) -> bool {
        let has_gap = self.block_order_keys.as_ref().zip(next).is_some_and(|(block, next)| {
            next.start().wrapping_sub(*block.end()) > block.end().wrapping_sub(*block.start()) / 2
        });
        has_gap && self.rows >= (self.blocks + 1) * self.block_rows() / MAX_BLOCK_SHRINKAGE
    }

    /// Hands each bucket its rows of the open block.
    pub fn close_block(&mut self) -> Result<()> {
        let packed = self.packer.close()?;
        if packed.is_empty() {
            return Ok(());
        }
        let first_order_key =
            self.block_order_keys.take().map_or(0, |order_keys| *order_keys.start());
        self.blocks += 1;
        self.in_memory.resize_with(self.resources.buckets, Bucket::default);
        for (bucket, packed) in self.in_memory.iter_mut().zip(packed) {
            packed.into_iter().for_each(|packed| bucket.push_packed(packed, first_order_key));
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
            while !from.is_empty() {
                let spilled = spill.write(&from.pop_packed()?, &self.resources)?;
                to.segments().push_back(Segment::OnDisk(spilled));
                to.has_spilled = true;
            }
        }
        spill.flush()?;
        self.packer.release();
        self.reservation.free();
        Ok(())
    }

    /// Adds each bucket to the one of the same number in `all`.
    pub fn join(mut self, all: &mut Vec<Bucket>) -> Result<()> {
        self.close_block()?;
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

fn keys_of(batch: &RecordBatch) -> Result<Vec<&ArrayRef>> {
    let fields = batch.schema_ref().fields();
    match fields.iter().take_while(|field| field.name() == GROUP_KEY).count() {
        0 => Ok(vec![batch.column_by_name(KEY).ok_or_else(|| internal_datafusion_err!("no key"))?]),
        count => Ok(batch.columns()[..count].iter().collect()),
    }
}
