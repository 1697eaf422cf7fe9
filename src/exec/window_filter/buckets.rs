//! Entries and their keys, partitioned so that each group is within one bucket.

use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryViewArray, FixedSizeListArray, LargeBinaryArray, RecordBatch,
    UInt64Array,
};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field, UInt64Type};
use datafusion::common::Result;
use foldhash::quality::FixedState;
use tallyql_udfs::internal::Texts;

use super::entry::Entry;
use crate::exec::store::{Store, Stored};

const BUCKET_BITS: u32 = 8;
/// One more bucket, after these, is for the NULL key.
const HASHED: usize = 1 << BUCKET_BITS;

/// Integer keys that differ only in this many low bits share a bucket. Sorted keys are then written
/// in runs, and those that lie close together can be interned without hashing.
const RUN_BITS: u32 = 12;

/// A bucket's rows are stored in parts of about this size, or less where memory is short.
const PART_BYTES: usize = 32 << 10;

/// One thread's buckets.
pub(super) struct Buckets<const N: usize> {
    open: Vec<OpenPart<N>>,
    parts: Vec<Vec<Stored>>,
    part_bytes: usize,
    store: Arc<Store>,
}

#[derive(Clone, Default)]
struct OpenPart<const N: usize> {
    entries: Vec<Entry<N>>,
    /// Each key, or where it ends in `text`.
    words: Vec<u64>,
    text: Option<Vec<u8>>,
}

/// Some rows of a bucket.
pub(super) struct Part {
    /// Within a bucket, two of these are equal if and only if the groups are.
    pub keys: ArrayRef,
    entries: UInt64Array,
}

impl<const N: usize> Buckets<N> {
    pub fn new(store: Arc<Store>) -> Self {
        Self {
            open: vec![OpenPart::default(); HASHED + 1],
            parts: (0..=HASHED).map(|_| vec![]).collect(),
            part_bytes: (4 * store.chunk_bytes / HASHED).min(PART_BYTES),
            store,
        }
    }

    pub fn add(&mut self, keys: &ArrayRef, entries: &[Entry<N>]) -> Result<()> {
        let nulls = keys.nulls().filter(|nulls| nulls.null_count() > 0);
        let is_null = |row| nulls.is_some_and(|nulls| nulls.is_null(row));
        let hasher = FixedState::default();
        if let Some(words) = keys.as_primitive_opt::<UInt64Type>() {
            for (row, (&word, entry)) in words.values().iter().zip(entries).enumerate() {
                // The bucket tells the bits between `high` and `low`, so they are left out.
                let (high, low) = (word >> (RUN_BITS + BUCKET_BITS), word % (1 << RUN_BITS));
                let bucket = (word >> RUN_BITS ^ hasher.hash_one(high)) as usize % HASHED;
                match is_null(row) {
                    true => self.push(HASHED, 0, entry)?,
                    false => self.push(bucket, high << RUN_BITS | low, entry)?,
                }
            }
            return Ok(());
        }
        let texts = Texts::of(keys.as_binary_view());
        for (row, entry) in entries.iter().enumerate() {
            if is_null(row) {
                self.push(HASHED, 0, entry)?;
                continue;
            }
            let (bytes, length) = texts.locate(row);
            let bucket = hasher.hash_one(&bytes[..length]) as usize % HASHED;
            let text = self.open[bucket].text.get_or_insert_default();
            text.extend_from_slice(&bytes[..length]);
            let end = text.len() as u64;
            self.push(bucket, end, entry)?;
        }
        Ok(())
    }

    #[inline]
    fn push(&mut self, bucket: usize, word: u64, entry: &Entry<N>) -> Result<()> {
        let open = &mut self.open[bucket];
        open.words.push(word);
        open.entries.push(*entry);
        let bytes = open.words.len() * size_of::<u64>() * (N + 1);
        if bytes + open.text.as_ref().map_or(0, Vec::len) >= self.part_bytes {
            self.close(bucket)?;
        }
        Ok(())
    }

    #[cold]
    fn close(&mut self, bucket: usize) -> Result<()> {
        let OpenPart { entries, words, text } = &mut self.open[bucket];
        if entries.is_empty() {
            return Ok(());
        }
        // These are copies of just the right size. The open part stays in the cache for its next rows.
        let keys: ArrayRef = match text {
            Some(text) => {
                let ends = [0].into_iter().chain(words.iter().map(|&end| end as i64));
                let (ends, bytes) = (OffsetBuffer::new(ends.collect()), text.clone().into());
                text.clear();
                Arc::new(LargeBinaryArray::try_new(ends, bytes, None)?)
            }
            None => Arc::new(UInt64Array::from(words.clone())),
        };
        let word = Arc::new(Field::new_list_field(DataType::UInt64, false));
        let flat = Arc::new(UInt64Array::from(entries.as_flattened().to_vec()));
        let lists = Arc::new(FixedSizeListArray::try_new(word, N as i32, flat, None)?);
        entries.clear();
        words.clear();
        let batch = RecordBatch::try_from_iter([("key", keys), ("entry", lists as ArrayRef)])?;
        self.parts[bucket].push(self.store.keep(batch)?);
        Ok(())
    }

    /// The parts of each bucket.
    pub fn finish(mut self) -> Result<Vec<Vec<Stored>>> {
        for bucket in 0..self.open.len() {
            self.close(bucket)?;
            self.open[bucket] = OpenPart::default();
        }
        Ok(self.parts)
    }
}

impl Part {
    pub fn read(stored: &Stored) -> Result<Self> {
        let batch = stored.read()?;
        let keys = match batch.column(0).as_binary_opt::<i64>() {
            Some(texts) => Arc::new(BinaryViewArray::from(texts)),
            None => Arc::clone(batch.column(0)),
        };
        Ok(Self {
            keys,
            entries: batch.column(1).as_fixed_size_list().values().as_primitive().clone(),
        })
    }

    pub fn entries<const N: usize>(&self) -> &[Entry<N>] {
        self.entries.values().as_chunks().0
    }

    /// The rows of some of its groups: those whose keys' hashes leave `remainder` by `divisor`.
    pub fn subset<const N: usize>(self, divisor: u64, remainder: u64) -> Result<Self> {
        if divisor == 1 {
            return Ok(self);
        }
        // Another seed than that which chose the bucket.
        let hasher = FixedState::with_seed(1);
        let hash = |row: usize| match self.keys.as_primitive_opt::<UInt64Type>() {
            Some(words) => hasher.hash_one(words.value(row)),
            None => hasher.hash_one(self.keys.as_binary_view().value(row)),
        };
        let rows = (0..self.keys.len()).filter(|&row| hash(row) % divisor == remainder);
        let rows: UInt64Array = rows.map(|row| row as u64).collect();
        let entries = rows.values().iter().flat_map(|&row| self.entries::<N>()[row as usize]);
        Ok(Self {
            keys: arrow::compute::take(&self.keys, &rows, None)?,
            entries: entries.collect(),
        })
    }
}
