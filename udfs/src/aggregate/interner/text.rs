//! Keys that are bytes. The table holds short ones whole, and of long ones a digest.

use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryViewArray};
use arrow::buffer::{Buffer, NullBuffer};
use foldhash::fast::RandomState;

use super::batch::{ABSENT, BLOCK, Interned, MAX_INITIAL_KEYS, NULL_KEY};
use super::table::Table;
use crate::arrays::memory::bytes_of;
use crate::arrays::view::{HEAD, INLINE, Texts, view};

/// Two words of digest (see [`Texts::digest`]), then the tag and the length in one word.
type Key = [u64; 3];

/// Offsets into a buffer have 31 bits, so one of this size takes no more text.
const BUFFER_BYTES: usize = 1 << 30;

#[derive(Default)]
pub(super) struct TextKeys<S = RandomState> {
    pub table: Table<3>,
    long: LongTexts,
    hasher: S,
}

#[derive(Default)]
struct LongTexts {
    buffers: Vec<Vec<u8>>,
    /// The buffer and the offset of each key, as far as the last long one.
    locations: Vec<(u32, u32)>,
}

fn length_of(key: &Key) -> usize {
    key[2] as u32 as usize
}

/// The last buffer and its id, or a new one if that is full.
fn open_buffer(buffers: &mut Vec<Vec<u8>>) -> (&mut Vec<u8>, u32) {
    if buffers.last().is_none_or(|last| last.len() >= BUFFER_BYTES) {
        buffers.push(vec![]);
    }
    let last = buffers.len() - 1;
    (&mut buffers[last], last as u32)
}

impl LongTexts {
    fn keep(&mut self, id: usize, text: &[u8]) {
        let (buffer, at) = open_buffer(&mut self.buffers);
        self.locations.resize(id, (0, 0));
        self.locations.push((at, buffer.len() as u32));
        buffer.extend_from_slice(text);
    }

    /// For a key that is known to be as long as the text.
    fn is(&self, id: u32, text: &[u8]) -> bool {
        let (buffer, offset) = self.locations[id as usize];
        self.buffers[buffer as usize][offset as usize..].starts_with(text)
    }
}

fn text_at<'a>(texts: &Texts<'a>, row: usize) -> &'a [u8] {
    let (bytes, length) = texts.locate(row);
    &bytes[..length]
}

impl<S: BuildHasher> TextKeys<S> {
    pub fn count(&self) -> usize {
        self.table.keys().len()
    }

    pub fn size(&self) -> usize {
        let LongTexts { buffers, locations } = &self.long;
        self.table.size() + bytes_of(locations) + buffers.iter().map(bytes_of).sum::<usize>()
    }

    /// Fills the block with the keys of the rows from `start` on. Returns whether any is long.
    #[inline]
    fn prepare(&self, texts: &Texts, tags: &[u32], start: usize, block: &mut [Key]) -> bool {
        let mut longest = 0;
        for (at, (key, &tag)) in block.iter_mut().zip(&tags[start..]).enumerate() {
            let ([first, rest], length) = texts.digest(start + at, &self.hasher);
            let unless_null = u64::from(tag & NULL_KEY != 0).wrapping_sub(1);
            let [first, rest, length] = [first, rest, length as u64].map(|it| it & unless_null);
            *key = [first, rest, u64::from(tag) << 32 | length];
            longest = longest.max(length);
        }
        longest > HEAD as u64
    }

    pub fn intern(&mut self, codes: &BinaryViewArray, tags: &[u32], found: &mut Interned) {
        let (texts, mut block) = (Texts::of(codes), [[0; 3]; BLOCK]);
        let Interned { ids, firsts } = found;
        self.table.reserve(if self.count() == 0 { ids.len().min(MAX_INITIAL_KEYS) } else { 0 });
        for (start, ids) in (0..).step_by(BLOCK).zip(ids.chunks_mut(BLOCK)) {
            let block = &mut block[..ids.len()];
            if !self.prepare(&texts, tags, start, block) {
                self.table.intern(block, start, ids, firsts);
                continue;
            }
            self.intern_long(&texts, block, start, ids, firsts);
            for ((row, key), id) in (start..).zip(block).zip(ids.chunks_mut(1)) {
                // On a collision of digests, the later text probes on to the next digest.
                while length_of(key) > HEAD && !self.long.is(id[0], text_at(&texts, row)) {
                    key[1] = key[1].wrapping_add(1);
                    self.intern_long(&texts, &[*key], row, id, firsts);
                }
            }
        }
    }

    /// Interns a block by its digests, and keeps the long texts that are new.
    fn intern_long(
        &mut self,
        texts: &Texts,
        block: &[Key],
        start: usize,
        ids: &mut [u32],
        firsts: &mut Vec<u32>,
    ) {
        let (known, earlier) = (self.count(), firsts.len());
        self.table.intern(block, start, ids, firsts);
        for (id, &row) in (known..).zip(&firsts[earlier..]) {
            if length_of(&block[row as usize - start]) > HEAD {
                self.long.keep(id, text_at(texts, row as usize));
            }
        }
    }

    pub fn look_up(&mut self, codes: &BinaryViewArray, tags: &[u32], ids: &mut [u32]) {
        let (texts, mut block) = (Texts::of(codes), [[0; 3]; BLOCK]);
        for (start, ids) in (0..).step_by(BLOCK).zip(ids.chunks_mut(BLOCK)) {
            let block = &mut block[..ids.len()];
            let any_long = self.prepare(&texts, tags, start, block);
            self.table.look_up(block, ids);
            if !any_long {
                continue;
            }
            for ((row, key), id) in (start..).zip(block).zip(ids) {
                let is_unsure = length_of(key) > HEAD && *id != ABSENT;
                if is_unsure && !self.long.is(*id, text_at(&texts, row)) {
                    *id = ABSENT;
                }
            }
        }
    }

    pub fn tags(&self) -> Vec<u32> {
        self.table.keys().iter().map(|key| (key[2] >> 32) as u32).collect()
    }

    pub fn into_codes(mut self, nulls: Option<NullBuffer>) -> ArrayRef {
        self.table.drop_slots();
        let LongTexts { mut buffers, locations } = self.long;
        let mut views = Vec::with_capacity(self.table.keys().len());
        for keys in self.table.keys().chunks(BLOCK) {
            // Texts that fit a key but not a view need a buffer now.
            let (buffer, at) = open_buffer(&mut buffers);
            let (first, mut used) = (views.len(), buffer.len());
            buffer.resize(used + keys.len() * HEAD, 0);
            views.extend((first..).zip(keys).map(|(id, key)| {
                let (start, length) =
                    (u128::from(key[1]) << 64 | u128::from(key[0]), length_of(key));
                if length > HEAD {
                    return view(start, length, locations[id].0, locations[id].1);
                }
                buffer[used..][..HEAD].copy_from_slice(&start.to_le_bytes());
                let offset = used as u32;
                used += length * usize::from(length > INLINE);
                view(start, length, at, offset)
            }));
            buffer.truncate(used);
        }
        let buffers: Vec<_> = buffers.into_iter().map(Buffer::from_vec).collect();
        debug_assert!(
            BinaryViewArray::try_new(views.clone().into(), buffers.clone(), None).is_ok()
        );
        // SAFETY: each view was made for its text's length, first bytes and place in these buffers.
        Arc::new(unsafe { BinaryViewArray::new_unchecked(views.into(), buffers, nulls) })
    }
}
