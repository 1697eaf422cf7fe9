//! Keys that are words: in an array while they lie close together, and otherwise hashed.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, UInt64Array};
use arrow::buffer::NullBuffer;

use super::batch::{BLOCK, Interned, MAX_INITIAL_KEYS};
use super::dense::{Dense, Extent, Key};
use super::table::Table;

/// Beyond this size (8 MB), the array misses the cache as often as a hash table does.
const MAX_DENSE_SLOTS: u64 = 1 << 21;
/// The array has to be cleared first, so it may have only this many slots for each row seen, or
/// for each key once it is larger than the cache.
const DENSE_SLOTS_PER_ROW: u64 = 32;
/// An array of this size (1 MB) fits a core's own cache.
const CACHED_SLOTS: u64 = 1 << 18;

/// With `N` of 2, a key's second word is its tag.
#[derive(Default)]
pub(super) struct WordKeys<const N: usize> {
    pub table: Table<N>,
    dense: Option<Dense>,
    /// A range that covers at least the first `measured` keys.
    extent: Extent,
    measured: usize,
    rows: u64,
    /// Whether the last block had no new key. The next then tries a read-only look-up first.
    is_steady: bool,
    /// The word of every NULL key. It is one of the others, so that it widens no range.
    null_word: Option<u64>,
}

#[derive(Clone, Copy)]
struct Batch<'a, const N: usize> {
    words: &'a [u64],
    tags: &'a [u32],
}

impl<const N: usize> Batch<'_, N> {
    #[inline(always)]
    fn keys(self, rows: Range<usize>) -> impl Iterator<Item = Key> {
        let words = &self.words[rows.clone()];
        let tags = if N > 1 { &self.tags[rows] } else { &[] };
        (0..words.len()).map(move |at| (words[at], if N > 1 { tags[at] } else { 0 }))
    }

    #[inline(always)]
    fn block(self, rows: Range<usize>, block: &mut [[u64; N]; BLOCK]) -> &[[u64; N]] {
        let block = &mut block[..rows.len()];
        block.iter_mut().zip(self.keys(rows)).for_each(|(place, key)| *place = stored(key));
        block
    }
}

#[inline(always)]
fn stored<const N: usize>((word, tag): Key) -> [u64; N] {
    std::array::from_fn(|at| if at == 0 { word } else { tag.into() })
}

#[inline(always)]
fn loaded<const N: usize>(key: &[u64; N]) -> Key {
    (key[0], key.get(1).map_or(0, |&tag| tag as u32))
}

impl WordKeys<1> {
    pub fn tagged(self) -> WordKeys<2> {
        let mut tagged = WordKeys { rows: self.rows, ..WordKeys::default() };
        tagged.table.expect(self.table.expected());
        tagged.table.append(self.table.keys().iter().map(|key| stored(loaded(key))));
        tagged
    }
}

impl<const N: usize> WordKeys<N> {
    pub fn count(&self) -> usize {
        self.table.keys().len()
    }

    pub fn size(&self) -> usize {
        self.table.size() + self.dense.as_ref().map_or(0, Dense::size)
    }

    fn words<'a>(&mut self, codes: &'a UInt64Array) -> Cow<'a, [u64]> {
        if codes.null_count() == 0 {
            return Cow::Borrowed(codes.values());
        }
        let known = self.table.keys().first().map(|key| key[0]);
        let any = || known.or_else(|| codes.iter().flatten().next()).unwrap_or(0);
        let null_word = *self.null_word.get_or_insert_with(any);
        codes.iter().map(|word| word.unwrap_or(null_word)).collect()
    }

    pub fn intern(&mut self, codes: &UInt64Array, tags: &[u32], found: &mut Interned) {
        let batch = Batch::<N> { words: &self.words(codes), tags };
        let len = codes.len();
        self.rows += len as u64;
        let mut start = 0;
        if self.dense.is_none() {
            // The keys that are known are a cheaper guide than a pass over the batch.
            self.make_room(batch.keys(0..if self.count() == 0 { len } else { 0 }));
        }
        while start < len && self.dense.is_some() {
            let end = len.min(start + BLOCK);
            start += self.intern_densely(batch, start..end, found);
            if start < end {
                self.make_room(batch.keys(start..len));
            }
        }
        if start < len {
            self.table.reserve(if self.count() == 0 { len.min(MAX_INITIAL_KEYS) } else { 0 });
        }
        let mut block = [[0; N]; BLOCK];
        for start in (start..len).step_by(BLOCK) {
            let rows = start..len.min(start + BLOCK);
            let block = batch.block(rows.clone(), &mut block);
            self.table.intern(block, start, &mut found.ids[rows], &mut found.firsts);
        }
    }

    /// Interns rows through the array, up to a key that has no slot. Returns how many it did.
    fn intern_densely(
        &mut self,
        batch: Batch<N>,
        rows: Range<usize>,
        found: &mut Interned,
    ) -> usize {
        let (start, next, earlier) = (rows.start, self.count(), found.firsts.len());
        let Some(dense) = &mut self.dense else { return 0 };
        let ids = &mut found.ids[rows.clone()];
        if self.is_steady && dense.look_up(batch.keys(rows.clone()), ids) {
            return rows.len();
        }
        let done = dense.intern(batch.keys(rows), (start, next), ids, &mut found.firsts);
        let key = |row: usize| (batch.words[row], if N > 1 { batch.tags[row] } else { 0 });
        self.table.append(found.firsts[earlier..].iter().map(|&row| stored(key(row as usize))));
        self.is_steady = found.firsts.len() == earlier;
        done
    }

    /// Sees that the array has a slot for each of the coming keys, or gives it up.
    fn make_room(&mut self, coming: impl Iterator<Item = Key>) {
        if self.extent.slots() > MAX_DENSE_SLOTS {
            return;
        }
        let known = self.table.keys();
        self.extent = self.extent.with(known[self.measured..].iter().map(loaded)).with(coming);
        self.measured = known.len();
        let in_cache = CACHED_SLOTS.min(self.rows * DENSE_SLOTS_PER_ROW);
        let most = in_cache.max(known.len() as u64 * DENSE_SLOTS_PER_ROW).min(MAX_DENSE_SLOTS);
        if self.extent.slots() > most {
            self.dense = None;
        } else if !self.dense.as_mut().is_some_and(|dense| dense.try_extend(self.extent)) {
            let with_margin = self.dense.take().is_some();
            self.dense = Some(Dense::new(self.extent, with_margin, known.iter().map(loaded)));
            self.table.drop_slots();
        }
    }

    pub fn look_up(&mut self, codes: &UInt64Array, tags: &[u32], ids: &mut [u32]) {
        let batch = Batch::<N> { words: &self.words(codes), tags };
        if let Some(dense) = &self.dense {
            dense.look_up(batch.keys(0..codes.len()), ids);
            return;
        }
        let mut block = [[0; N]; BLOCK];
        for (start, ids) in (0..).step_by(BLOCK).zip(ids.chunks_mut(BLOCK)) {
            self.table.look_up(batch.block(start..start + ids.len(), &mut block), ids);
        }
    }

    pub fn tags(&self) -> Vec<u32> {
        self.table.keys().iter().map(|key| loaded(key).1).collect()
    }

    pub fn into_codes(self, nulls: Option<NullBuffer>) -> ArrayRef {
        let words: Vec<_> = self.table.keys().iter().map(|key| key[0]).collect();
        Arc::new(UInt64Array::new(words.into(), nulls))
    }
}
