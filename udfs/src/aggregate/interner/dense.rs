//! An array with a slot for every key in a range, so that nothing is hashed and nothing collides.

use std::hint::select_unpredictable;

use super::batch::{ABSENT, BLOCK, NULL_KEY};
use crate::arrays::memory::bytes_of;

/// A key's word and tag.
pub(super) type Key = (u64, u32);

/// The range of some keys. Words count as signed, so that small negative ones are near zero.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    least: i64,
    greatest: i64,
    last_group: u32,
    has_null: bool,
}

impl Default for Extent {
    fn default() -> Self {
        Self { least: i64::MAX, greatest: i64::MIN, last_group: 0, has_null: false }
    }
}

impl Extent {
    pub fn with(self, keys: impl Iterator<Item = Key>) -> Self {
        keys.fold(self, |all, (word, tag)| Self {
            least: all.least.min(word as i64),
            greatest: all.greatest.max(word as i64),
            last_group: all.last_group.max(tag & !NULL_KEY),
            has_null: all.has_null | (tag & NULL_KEY != 0),
        })
    }

    fn words(self) -> u64 {
        if self.least > self.greatest {
            0
        } else {
            self.greatest.abs_diff(self.least).saturating_add(1)
        }
    }

    fn tags(self) -> u64 {
        (u64::from(self.last_group) + 1) << u32::from(self.has_null)
    }

    pub fn slots(self) -> u64 {
        self.words().saturating_mul(self.tags())
    }
}

pub(super) struct Dense {
    /// For each tag in turn, the id of each of `width` words from `base` on.
    slots: Vec<u32>,
    base: u64,
    width: u64,
    has_null: bool,
}

impl Dense {
    /// For the `known` keys, in the order of their ids, and any others in the extent. A margin
    /// on both sides lets keys drift for long before the array has to be made again.
    pub fn new(extent: Extent, with_margin: bool, known: impl Iterator<Item = Key>) -> Self {
        let margin = if with_margin { extent.words() / 4 + 1 } else { 0 };
        let width = extent.words() + 2 * margin;
        let mut dense = Self {
            slots: vec![ABSENT; (width * extent.tags()) as usize],
            base: (extent.least as u64).wrapping_sub(margin),
            width,
            has_null: extent.has_null,
        };
        for (id, key) in (0..).zip(known) {
            let at = dense.slot_of()(key);
            dense.slots[at] = id;
        }
        dense
    }

    /// Makes room for the extent, if that takes no more than adding groups.
    pub fn try_extend(&mut self, extent: Extent) -> bool {
        let is_inside = |word: i64| (word as u64).wrapping_sub(self.base) < self.width;
        let fits = is_inside(extent.least) && is_inside(extent.greatest);
        let fits = fits && extent.has_null == self.has_null;
        if fits {
            self.slots.resize(self.slots.len().max((self.width * extent.tags()) as usize), ABSENT);
        }
        fits
    }

    pub fn size(&self) -> usize {
        bytes_of(&self.slots)
    }

    /// Gives a key's slot, which is beyond the array if it has none.
    #[inline(always)]
    fn slot_of(&self) -> impl Fn(Key) -> usize + use<> {
        let Self { base, width, has_null, .. } = *self;
        move |(word, tag)| {
            let offset = word.wrapping_sub(base);
            let first = u64::from(tag.rotate_left(has_null.into())) * width;
            let slot_of = if offset < width { first + offset } else { u64::MAX };
            usize::try_from(slot_of).unwrap_or(usize::MAX)
        }
    }

    /// Returns whether it found them all.
    #[inline]
    pub fn look_up(&self, keys: impl Iterator<Item = Key>, ids: &mut [u32]) -> bool {
        let (slot_of, mut all) = (self.slot_of(), 0);
        for (id, key) in ids.iter_mut().zip(keys) {
            *id = self.slots.get(slot_of(key)).copied().unwrap_or(ABSENT);
            all |= *id;
        }
        all <= i32::MAX as u32
    }

    /// Interns a block whose first row is `start`, with `next` for its first new key, and adds the
    /// rows with new keys to `firsts`. It stops at a key with no slot, and returns how many it did.
    #[inline]
    pub fn intern(
        &mut self,
        keys: impl Iterator<Item = Key>,
        (start, next): (usize, usize),
        ids: &mut [u32],
        firsts: &mut Vec<u32>,
    ) -> usize {
        let (slot_of, slots) = (self.slot_of(), self.slots.as_mut_slice());
        let (mut new_rows, mut new, mut done) = ([0; BLOCK], 0, 0);
        for (id, key) in ids.iter_mut().zip(keys) {
            let Some(slot) = slots.get_mut(slot_of(key)) else { break };
            let is_new = *slot == ABSENT;
            *slot = select_unpredictable(is_new, (next + new) as u32, *slot);
            (*id, new_rows[new % BLOCK]) = (*slot, (start + done) as u32);
            (new, done) = (new + usize::from(is_new), done + 1);
        }
        firsts.extend_from_slice(&new_rows[..new]);
        done
    }
}
