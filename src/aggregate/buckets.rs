//! Rows sorted into buckets by the hash of their key, in memory or on disk.

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::{FieldRef, SchemaRef, UInt64Type};
use datafusion::common::utils::memory::get_record_batch_memory_size;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::memory_pool::MemoryReservation;
use foldhash::quality::RandomState;
use tallyql_udfs::internal::detach;

use super::pack::{pack, unpack};
use super::resources::Resources;
use super::spill::{Spill, Spilled};

/// The column that decides a row's bucket.
pub(super) const KEY: &str = "key";

/// A bucket's number is a byte.
pub(super) const BUCKETS: usize = 256;

/// Rows are sorted a few at a time: enough to give each bucket a batch, few enough to be in cache.
const STAGED_ROWS: usize = BUCKETS * 768;
const STAGED_BYTES: usize = 16 << 20;

/// A bucket gives its rows back in batches of about this size.
const BATCH_ROWS: usize = 4096;
const BATCH_BYTES: usize = 1 << 20;

pub(super) fn size_of(batch: &RecordBatch) -> usize {
    get_record_batch_memory_size(batch)
}

/// A batch whose columns may be narrower than its schema says.
struct Packed {
    schema: SchemaRef,
    columns: Vec<ArrayRef>,
    bytes: usize,
}

enum Segment {
    InMemory(Packed),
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

    pub fn push(&mut self, batch: RecordBatch) {
        self.push_packed(batch.schema(), batch.columns().to_vec());
    }

    fn push_packed(&mut self, schema: SchemaRef, columns: Vec<ArrayRef>) {
        let bytes = columns.iter().map(|column| column.get_array_memory_size()).sum();
        self.bytes += bytes;
        self.segments.push_back(Segment::InMemory(Packed { schema, columns, bytes }));
    }

    pub fn append(&mut self, mut other: Self) {
        self.segments.append(&mut other.segments);
        self.reservations.append(&mut other.reservations);
        self.bytes += other.bytes;
    }

    /// Removes the first rows. Small neighbours of one schema come as one batch.
    pub fn pop(&mut self) -> Result<Option<RecordBatch>> {
        let mut parts = match self.segments.pop_front() {
            None => return Ok(None),
            Some(Segment::OnDisk(spilled)) => return spilled.read().map(Some),
            Some(Segment::InMemory(first)) => vec![first],
        };
        let schema = Arc::clone(&parts[0].schema);
        let (mut rows, mut bytes) = (parts[0].columns[0].len(), parts[0].bytes);
        while let Some(Segment::InMemory(next)) = self.segments.pop_front_if(|next| {
            matches!(next, Segment::InMemory(next)
                if rows < BATCH_ROWS && bytes + next.bytes <= BATCH_BYTES && next.schema == schema)
        }) {
            (rows, bytes) = (rows + next.columns[0].len(), bytes + next.bytes);
            parts.push(next);
        }
        self.bytes -= bytes;
        let column = |(at, field): (usize, &FieldRef)| {
            let parts: Vec<_> = parts.iter().map(|part| part.columns[at].as_ref()).collect();
            unpack(&parts, field.data_type())
        };
        let columns = schema.fields().iter().enumerate().map(column).collect::<Result<_>>()?;
        Ok(Some(RecordBatch::try_new(schema, columns)?))
    }
}

/// One thread's buckets.
pub(super) struct Buckets {
    hasher: RandomState,
    staged: Vec<RecordBatch>,
    staged_rows: usize,
    staged_bytes: usize,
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

    pub fn in_memory(&mut self) -> &mut [Bucket] {
        &mut self.in_memory
    }

    pub fn add(&mut self, batch: RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        if self.staged.first().is_some_and(|first| first.schema_ref() != batch.schema_ref()) {
            self.sort_staged()?;
        }
        self.staged_rows += batch.num_rows();
        self.staged_bytes += size_of(&batch);
        self.staged.push(batch);
        let room = STAGED_BYTES.min(self.resources.table_bytes);
        if self.staged_rows >= STAGED_ROWS || self.staged_bytes >= room {
            self.sort_staged()?;
        }
        Ok(())
    }

    pub fn sort_staged(&mut self) -> Result<()> {
        let staged = std::mem::take(&mut self.staged);
        let Some(first) = staged.first() else { return Ok(()) };
        let mut bucket_of = Vec::with_capacity(self.staged_rows);
        (self.staged_rows, self.staged_bytes) = (0, 0);
        for batch in &staged {
            let key =
                batch.column_by_name(KEY).ok_or_else(|| internal_datafusion_err!("no key"))?;
            hash_to_buckets(key, &self.hasher, &mut bucket_of);
        }
        let members = members(&bucket_of);
        let mut columns = vec![vec![]; BUCKETS];
        for at in 0..first.num_columns() {
            let parts: Vec<_> = staged.iter().map(|batch| batch.column(at).as_ref()).collect();
            let column = pack(&parts)?;
            for (rows, columns) in
                members.iter().zip(&mut columns).filter(|(rows, _)| !rows.is_empty())
            {
                columns.push(detach(&take(&column, rows, None)?)?);
            }
        }
        self.in_memory.resize_with(BUCKETS, Bucket::default);
        for (bucket, columns) in self.in_memory.iter_mut().zip(columns) {
            if !columns.is_empty() {
                bucket.push_packed(first.schema(), columns);
            }
        }
        drop(staged);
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
        self.on_disk.resize_with(BUCKETS, Bucket::default);
        for (from, to) in self.in_memory.iter_mut().zip(&mut self.on_disk) {
            while let Some(batch) = from.pop()? {
                to.segments.push_back(Segment::OnDisk(spill.write(&batch, &self.resources)?));
            }
        }
        self.reservation.free();
        Ok(())
    }

    /// Adds each bucket to the one of the same number in `all`.
    pub fn join(mut self, all: &mut Vec<Bucket>) -> Result<()> {
        self.sort_staged()?;
        all.resize_with(BUCKETS, Bucket::default);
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

fn hash_to_buckets(keys: &ArrayRef, hasher: &RandomState, buckets: &mut Vec<u8>) {
    let start = buckets.len();
    match keys.as_primitive_opt::<UInt64Type>() {
        Some(words) => {
            buckets.extend(words.values().iter().map(|word| hasher.hash_one(word) as u8))
        }
        None => {
            buckets.extend(keys.as_binary_view().bytes_iter().map(|key| hasher.hash_one(key) as u8))
        }
    }
    // What stands in the place of a NULL is arbitrary.
    for (bucket, is_valid) in buckets[start..].iter_mut().zip(keys.nulls().into_iter().flatten()) {
        *bucket *= u8::from(is_valid);
    }
}

/// The rows of each bucket, in order.
fn members(bucket_of: &[u8]) -> Vec<UInt32Array> {
    let mut counts = [0; BUCKETS];
    for &bucket in bucket_of {
        counts[usize::from(bucket)] += 1;
    }
    let mut cursors = [0; BUCKETS];
    for bucket in 1..BUCKETS {
        cursors[bucket] = cursors[bucket - 1] + counts[bucket - 1];
    }
    let starts = cursors;
    let mut rows = vec![0; bucket_of.len()];
    for (row, &bucket) in (0..).zip(bucket_of) {
        let cursor = &mut cursors[usize::from(bucket)];
        rows[*cursor] = row;
        *cursor += 1;
    }
    let rows = UInt32Array::from(rows);
    starts.into_iter().zip(counts).map(|(start, count)| rows.slice(start, count)).collect()
}
