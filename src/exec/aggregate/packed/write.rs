//! Packs batches as they come, with each row going to one of many buckets.
//!
//! The batches of a *block* share a layout, which is guessed from its first batch and the block
//! before. A batch that does not fit begins the next block. So no batch has to be kept and read
//! again after it has left the cache.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::{concat, take};
use arrow::datatypes::SchemaRef;
use datafusion::common::{Result, internal_err};
use tallyql_udfs::internal::{HEAD, Texts, detach, head, prefetch};

use super::arena::{Arena, RANGES};
use super::layout::{BitLayout, Column};
use super::rows::{PackedRows, SLACK};

/// A partition buffer grows by a quarter, since there are thousands of them, and by at least this
/// many bytes.
const MIN_GROWTH: usize = 256;
/// The processor cannot follow so many buffers, so each prefetches this far beyond its end.
const BYTES_AHEAD: usize = 96;
/// Partition buffers are reused from one block to the next, up to this size in all, which saves
/// growing them again.
const KEPT_BYTES: usize = 8 << 20;

pub(in crate::exec::aggregate) struct Packer {
    buckets: usize,
    block: Option<Block>,
    /// The schema of the last batch. Blocks that share the pointer compare equal quickly.
    schema: Option<SchemaRef>,
    /// For each column, the bits that its value and its validity have been seen to need.
    needs: Vec<[u32; 2]>,
    /// For each lane and then each column of text, a buffer for each bucket.
    buffers: Vec<Vec<PartitionBuffer>>,
    arena: Arena,
}

struct Block {
    layout: BitLayout,
    rows: usize,
    bytes: usize,
    /// The columns that are neither words nor text, batch by batch, and their rows' buckets.
    whole: Vec<Vec<ArrayRef>>,
    bucket_of: Vec<u16>,
}

/// One bucket's bytes of one lane or text column, while a block is open.
#[derive(Default, Clone)]
struct PartitionBuffer {
    space: Vec<u8>,
    used: usize,
}

impl PartitionBuffer {
    /// Adds the first `length` of these bytes. The others are overwritten later.
    #[inline(always)]
    fn add(&mut self, bytes: &[u8], length: usize) {
        let at = self.used;
        self.used += length;
        prefetch(&self.space, self.used + BYTES_AHEAD);
        match self.space.get_mut(at..at + bytes.len()) {
            Some(place) => place.copy_from_slice(bytes),
            None => self.grow(at + bytes.len())[at..][..bytes.len()].copy_from_slice(bytes),
        }
    }

    #[cold]
    fn grow(&mut self, size: usize) -> &mut [u8] {
        self.space.resize(size + size / 4 + MIN_GROWTH, 0);
        &mut self.space
    }
}

impl Packer {
    /// Up to `shared_bytes` of what it packs lies in large chunks.
    pub fn new(buckets: usize, shared_bytes: usize) -> Self {
        let arena = Arena::new(shared_bytes);
        Self { buckets, block: None, schema: None, needs: vec![], buffers: vec![], arena }
    }

    /// Releases the arena's chunks, so that they are freed with the rows in them.
    pub fn release(&mut self) {
        self.arena.release();
    }

    /// The rows and the bytes of the open block.
    pub fn size(&self) -> (usize, usize) {
        self.block.as_ref().map_or((0, 0), |block| (block.rows, block.bytes))
    }

    /// Opens a block with a batch, which is not empty, given each row's bucket.
    pub fn begin(&mut self, batch: &RecordBatch, bucket_of: &[u16]) -> Result<()> {
        let schema = self.schema.take().filter(|last| last == batch.schema_ref());
        let schema = schema.unwrap_or_else(|| {
            self.needs = vec![[0; 2]; batch.num_columns()];
            batch.schema()
        });
        self.schema = Some(Arc::clone(&schema));
        let columns: Vec<_> = batch.columns().iter().map(Column::of).collect();
        let layout = BitLayout::new(schema, &columns, &self.needs);
        self.needs.fill([0; 2]);
        self.block = Some(Block { layout, rows: 0, bytes: 0, whole: vec![], bucket_of: vec![] });
        match self.add_columns(&columns, bucket_of) {
            true => Ok(()),
            false => internal_err!("a batch does not fit its own layout"),
        }
    }

    /// Adds another batch to the block. Returns false if it does not fit, or none is open.
    pub fn add(&mut self, batch: &RecordBatch, bucket_of: &[u16]) -> bool {
        let columns = || batch.columns().iter().map(Column::of).collect::<Vec<_>>();
        self.block.as_ref().is_some_and(|block| &block.layout.schema == batch.schema_ref())
            && self.add_columns(&columns(), bucket_of)
    }

    fn add_columns(&mut self, columns: &[Column], bucket_of: &[u16]) -> bool {
        let Some(block) = &mut self.block else { return false };
        let lanes = block.layout.fill_lanes(columns, bucket_of.len(), &mut self.needs);
        let Some(lanes) = lanes else { return false };

        let texts = columns.iter().filter(|column| matches!(column, Column::Text { .. })).count();
        let kinds = self.buffers.len().max(lanes.len() + texts);
        self.buffers.resize_with(kinds, || vec![PartitionBuffer::default(); self.buckets]);
        let mut buffers = self.buffers.iter_mut();
        for ((words, stride), buffers) in lanes.iter().zip(block.layout.strides()).zip(&mut buffers)
        {
            add_words(buffers, words, stride, bucket_of);
            block.bytes += stride * words.len();
        }
        let mut whole = vec![];
        for column in columns {
            match column {
                Column::Word { .. } => {}
                Column::Text { texts, lengths, bytes, .. } => {
                    buffers
                        .next()
                        .into_iter()
                        .for_each(|it| add_texts(it, texts, lengths, bucket_of));
                    block.bytes += bytes;
                }
                Column::Whole(column) => {
                    block.bytes += column.get_array_memory_size();
                    whole.push(Arc::clone(column));
                }
            }
        }
        if !whole.is_empty() {
            block.whole.push(whole);
            block.bucket_of.extend_from_slice(bucket_of);
        }
        block.rows += bucket_of.len();
        true
    }

    /// Ends the block, and returns each bucket's rows of it, in order.
    pub fn close(&mut self) -> Result<Vec<Option<PackedRows>>> {
        let Some(Block { layout, whole, bucket_of, .. }) = self.block.take() else {
            return Ok(vec![]);
        };
        let join = |at: usize| concat(&whole.iter().map(|it| it[at].as_ref()).collect::<Vec<_>>());
        let whole =
            (0..whole.first().map_or(0, Vec::len)).map(join).collect::<Result<Vec<_>, _>>()?;
        let mut members = vec![vec![]; self.buckets];
        (0..).zip(bucket_of).for_each(|(row, bucket)| members[usize::from(bucket)].push(row));

        let layout = Arc::new(layout);
        let stride = layout.strides().next().unwrap_or(1);
        let packed = |(bucket, members): (usize, Vec<u32>)| {
            let rows = self.buffers[0][bucket].used / stride;
            if rows == 0 {
                return Ok(None);
            }
            let buffers = self.buffers.iter().map(|buffers| &buffers[bucket]);
            let parts = buffers.map(|buffer| &buffer.space[..buffer.used]).chain([&[0; SLACK][..]]);
            let bytes = self.arena.copy(parts, bucket * RANGES / self.buckets);
            let members = (!whole.is_empty()).then(|| UInt32Array::from(members));
            let own = whole.iter().zip(members.iter().cycle());
            let whole = own.map(|(column, rows)| detach(&take(column, rows, None)?));
            let whole = whole.collect::<Result<_>>()?;
            Ok(Some(PackedRows { layout: Arc::clone(&layout), rows, bytes, whole }))
        };
        let all = members.into_iter().enumerate().map(packed).collect();
        let kept = KEPT_BYTES / self.buckets / self.buffers.len();
        for buffer in self.buffers.iter_mut().flatten() {
            buffer.used = 0;
            if buffer.space.len() > kept {
                buffer.space = vec![];
            }
        }
        all
    }
}

#[inline(never)]
fn add_words(buffers: &mut [PartitionBuffer], words: &[u64], stride: usize, bucket_of: &[u16]) {
    for (word, &bucket) in words.iter().zip(bucket_of) {
        buffers[usize::from(bucket)].add(&word.to_le_bytes(), stride);
    }
}

#[inline(never)]
fn add_texts(buffers: &mut [PartitionBuffer], texts: &Texts, lengths: &[u64], bucket_of: &[u16]) {
    for (row, (&length, &bucket)) in lengths.iter().zip(bucket_of).enumerate() {
        let (buffer, text) = (&mut buffers[usize::from(bucket)], texts.locate(row).0);
        // A copy of a fixed size is a few instructions, and a test of the text's length mispredicts.
        match (length as usize, text.first_chunk::<{ 2 * HEAD }>()) {
            (length, Some(start)) if length <= start.len() => buffer.add(start, length),
            (length @ ..=HEAD, _) => buffer.add(&head(text).to_le_bytes(), length),
            (length, _) => buffer.add(&text[..length], length),
        }
    }
}
