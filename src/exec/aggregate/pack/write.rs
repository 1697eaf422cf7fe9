//! Packing batches as they come, with each row going to one of many buckets.
//!
//! The batches of a *lot* share a layout, which is a guess from its first batch and the lot before.
//! One that does not fit has to begin the next. So no batch is kept, and read again out of cache.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::{concat, take};
use arrow::datatypes::SchemaRef;
use datafusion::common::{Result, internal_err};
use tallyql_udfs::internal::{HEAD, Texts, detach, head};

use super::arena::{Arena, RANGES};
use super::layout::{Column, Layout};
use super::{Packed, SLACK};

/// Room for all buckets' rows is kept from one lot to the next, up to this size.
const KEPT_BYTES: usize = 8 << 20;

pub(in crate::exec::aggregate) struct Packer {
    buckets: usize,
    lot: Option<Lot>,
    /// That of the last batch. Lots that share it are quickly seen to be alike.
    schema: Option<SchemaRef>,
    /// For each column, the bits that its value and its validity have been seen to need.
    needs: Vec<[u32; 2]>,
    /// For each lane and then each column of text, a pile for each bucket.
    piles: Vec<Vec<Pile>>,
    arena: Arena,
}

struct Lot {
    layout: Layout,
    rows: usize,
    bytes: usize,
    /// The columns that are neither words nor text, batch by batch, and their rows' buckets.
    whole: Vec<Vec<ArrayRef>>,
    bucket_of: Vec<u16>,
}

#[derive(Default, Clone)]
struct Pile {
    room: Vec<u8>,
    used: usize,
}

impl Pile {
    /// Adds the first `length` of these bytes. The others are overwritten later.
    #[inline(always)]
    fn add(&mut self, bytes: &[u8], length: usize) {
        let at = self.used;
        self.used += length;
        match self.room.get_mut(at..at + bytes.len()) {
            Some(place) => place.copy_from_slice(bytes),
            None => self.grow(at + bytes.len())[at..][..bytes.len()].copy_from_slice(bytes),
        }
    }

    #[cold]
    fn grow(&mut self, size: usize) -> &mut [u8] {
        self.room.resize(size + size / 4 + 256, 0);
        &mut self.room
    }
}

impl Packer {
    /// Up to `shared_bytes` of what it packs lies in large chunks.
    pub fn new(buckets: usize, shared_bytes: usize) -> Self {
        let arena = Arena::new(shared_bytes);
        Self { buckets, lot: None, schema: None, needs: vec![], piles: vec![], arena }
    }

    /// Lets the chunks go with the rows that are in them.
    pub fn let_go(&mut self) {
        self.arena.let_go();
    }

    /// The rows and the bytes of the open lot.
    pub fn size(&self) -> (usize, usize) {
        self.lot.as_ref().map_or((0, 0), |lot| (lot.rows, lot.bytes))
    }

    /// Opens a lot with a batch, which is not empty, given each row's bucket.
    pub fn begin(&mut self, batch: &RecordBatch, bucket_of: &[u16]) -> Result<()> {
        let schema = self.schema.take().filter(|last| last == batch.schema_ref());
        let schema = schema.unwrap_or_else(|| {
            self.needs = vec![[0; 2]; batch.num_columns()];
            batch.schema()
        });
        self.schema = Some(Arc::clone(&schema));
        let columns: Vec<_> = batch.columns().iter().map(Column::of).collect();
        let layout = Layout::new(schema, &columns, &self.needs);
        self.needs.fill([0; 2]);
        self.lot = Some(Lot { layout, rows: 0, bytes: 0, whole: vec![], bucket_of: vec![] });
        match self.add_columns(&columns, bucket_of) {
            true => Ok(()),
            false => internal_err!("a batch does not fit its own layout"),
        }
    }

    /// Adds another batch to the lot. Returns false if it does not fit, or none is open.
    pub fn add(&mut self, batch: &RecordBatch, bucket_of: &[u16]) -> bool {
        let columns = || batch.columns().iter().map(Column::of).collect::<Vec<_>>();
        self.lot.as_ref().is_some_and(|lot| &lot.layout.schema == batch.schema_ref())
            && self.add_columns(&columns(), bucket_of)
    }

    fn add_columns(&mut self, columns: &[Column], bucket_of: &[u16]) -> bool {
        let Some(lot) = &mut self.lot else { return false };
        let lanes = lot.layout.fill_lanes(columns, bucket_of.len(), &mut self.needs);
        let Some(lanes) = lanes else { return false };

        let texts = columns.iter().filter(|column| matches!(column, Column::Text { .. })).count();
        let kinds = self.piles.len().max(lanes.len() + texts);
        self.piles.resize_with(kinds, || vec![Pile::default(); self.buckets]);
        let mut piles = self.piles.iter_mut();
        for ((words, stride), piles) in lanes.iter().zip(lot.layout.strides()).zip(&mut piles) {
            add_words(piles, words, stride, bucket_of);
            lot.bytes += stride * words.len();
        }
        let mut whole = vec![];
        for column in columns {
            match column {
                Column::Word { .. } => {}
                Column::Text { texts, lengths, bytes, .. } => {
                    piles
                        .next()
                        .into_iter()
                        .for_each(|it| add_texts(it, texts, lengths, bucket_of));
                    lot.bytes += bytes;
                }
                Column::Whole(column) => {
                    lot.bytes += column.get_array_memory_size();
                    whole.push(Arc::clone(column));
                }
            }
        }
        if !whole.is_empty() {
            lot.whole.push(whole);
            lot.bucket_of.extend_from_slice(bucket_of);
        }
        lot.rows += bucket_of.len();
        true
    }

    /// Ends the lot, and returns each bucket's rows of it, in order.
    pub fn close(&mut self) -> Result<Vec<Option<Packed>>> {
        let Some(Lot { layout, whole, bucket_of, .. }) = self.lot.take() else { return Ok(vec![]) };
        let join = |at: usize| concat(&whole.iter().map(|it| it[at].as_ref()).collect::<Vec<_>>());
        let whole =
            (0..whole.first().map_or(0, Vec::len)).map(join).collect::<Result<Vec<_>, _>>()?;
        let mut members = vec![vec![]; self.buckets];
        (0..).zip(bucket_of).for_each(|(row, bucket)| members[usize::from(bucket)].push(row));

        let layout = Arc::new(layout);
        let stride = layout.strides().next().unwrap_or(1);
        let packed = |(bucket, members): (usize, Vec<u32>)| {
            let rows = self.piles[0][bucket].used / stride;
            if rows == 0 {
                return Ok(None);
            }
            let piles = self.piles.iter().map(|piles| &piles[bucket]);
            let parts = piles.map(|pile| &pile.room[..pile.used]).chain([&[0; SLACK][..]]);
            let bytes = self.arena.copy(parts, bucket * RANGES / self.buckets);
            let members = (!whole.is_empty()).then(|| UInt32Array::from(members));
            let own = whole.iter().zip(members.iter().cycle());
            let whole = own.map(|(column, rows)| detach(&take(column, rows, None)?));
            let whole = whole.collect::<Result<_>>()?;
            Ok(Some(Packed { layout: Arc::clone(&layout), rows, bytes, whole }))
        };
        let all = members.into_iter().enumerate().map(packed).collect();
        let kept = KEPT_BYTES / self.buckets / self.piles.len();
        for pile in self.piles.iter_mut().flatten() {
            pile.used = 0;
            if pile.room.len() > kept {
                pile.room = vec![];
            }
        }
        all
    }
}

#[inline(never)]
fn add_words(piles: &mut [Pile], words: &[u64], stride: usize, bucket_of: &[u16]) {
    for (word, &bucket) in words.iter().zip(bucket_of) {
        piles[usize::from(bucket)].add(&word.to_le_bytes(), stride);
    }
}

#[inline(never)]
fn add_texts(piles: &mut [Pile], texts: &Texts, lengths: &[u64], bucket_of: &[u16]) {
    for (row, (&length, &bucket)) in lengths.iter().zip(bucket_of).enumerate() {
        let (pile, text) = (&mut piles[usize::from(bucket)], texts.locate(row).0);
        // A copy of a fixed size is a few instructions, and a test of the text's length mispredicts.
        match (length as usize, text.first_chunk::<{ 2 * HEAD }>()) {
            (length, Some(start)) if length <= start.len() => pile.add(start, length),
            (length @ ..=HEAD, _) => pile.add(&head(text).to_le_bytes(), length),
            (length, _) => pile.add(&text[..length], length),
        }
    }
}
