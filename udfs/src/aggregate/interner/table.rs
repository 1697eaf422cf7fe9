//! A hash table of keys that are `N` words long.

use std::hash::{BuildHasher, Hasher};
use std::hint::{black_box, select_unpredictable};

use foldhash::quality::RandomState;

use super::batch::{ABSENT, BLOCK};
use crate::arrays::memory::{bytes_of, prefetch};

/// From this many keys on, the slots no longer fit the cache, and their size costs more than
/// collisions do.
const LARGE_KEYS: usize = 1 << 18;

pub(super) struct Table<const N: usize> {
    /// The keys in the order of their ids, after one that empty slots point to.
    keys: Vec<[u64; N]>,
    /// Open addressing with linear probing. A slot holds an index into `keys`, or 0 if it is empty.
    slots: Vec<u32>,
    /// How many keys have a slot. Those that were only appended get theirs when it is needed.
    slotted: usize,
    expected: usize,
    hasher: RandomState,
}

impl<const N: usize> Default for Table<N> {
    fn default() -> Self {
        let (keys, hasher) = (vec![[0; N]], RandomState::default());
        Self { keys, slots: vec![], slotted: 0, expected: 0, hasher }
    }
}

#[inline(always)]
fn equal<const N: usize>(a: &[u64; N], b: &[u64; N]) -> bool {
    (0..N).fold(0, |bits, at| bits | a[at] ^ b[at]) == 0
}

impl<const N: usize> Table<N> {
    pub fn keys(&self) -> &[[u64; N]] {
        &self.keys[1..]
    }

    pub fn size(&self) -> usize {
        bytes_of(&self.keys) + bytes_of(&self.slots)
    }

    /// The slots are made when they are first needed, and then for this many keys.
    pub fn expect(&mut self, keys: usize) {
        self.expected = keys;
        self.keys.reserve(keys);
    }

    pub fn expected(&self) -> usize {
        self.expected
    }

    /// Adds keys that are known to be new.
    pub fn append(&mut self, keys: impl Iterator<Item = [u64; N]>) {
        self.keys.extend(keys);
    }

    /// Frees the slots until they are needed again.
    pub fn drop_slots(&mut self) {
        (self.slots, self.slotted) = (vec![], 0);
    }

    #[inline(always)]
    fn hash(&self, key: &[u64; N]) -> usize {
        let mut hasher = self.hasher.build_hasher();
        key.iter().for_each(|&word| hasher.write_u64(word));
        hasher.finish() as usize
    }

    /// Gives every key a slot, and leaves room for `more`.
    pub fn reserve(&mut self, more: usize) {
        let wanted = self.expected.max(self.keys.len() + more);
        // A collision costs a mispredicted branch, so a table is at most a quarter full, or half if
        // it is large.
        let needed = wanted * if wanted < LARGE_KEYS { 4 } else { 2 };
        if needed > self.slots.len() {
            self.drop_slots();
            // Fresh zeros that are read before they are written cost a second page fault, which
            // stops every core. A zero that the compiler cannot see has to be written now.
            self.slots.resize(needed.next_power_of_two(), black_box(0));
        }
        let mask = self.slots.len() - 1;
        for index in self.slotted + 1..self.keys.len() {
            let mut at = self.hash(&self.keys[index]) & mask;
            while self.slots[at] != 0 {
                at = (at + 1) & mask;
            }
            self.slots[at] = index as u32;
        }
        self.slotted = self.keys.len() - 1;
    }

    /// Interns a block whose first row is `start`, and adds the rows with new keys to `firsts`.
    pub fn intern(
        &mut self,
        block: &[[u64; N]],
        start: usize,
        ids: &mut [u32],
        firsts: &mut Vec<u32>,
    ) {
        self.reserve(block.len());
        self.look_up(block, ids);
        let (mut missed, mut count) = ([0; BLOCK], 0);
        for (row, &id) in ids.iter().enumerate() {
            missed[count % BLOCK] = row as u16;
            count += usize::from(id == ABSENT);
        }
        let mask = self.slots.len() - 1;
        for row in missed[..count].iter().map(|&row| usize::from(row)) {
            let key = &block[row];
            let mut at = self.hash(key) & mask;
            while self.slots[at] != 0 && !equal(&self.keys[self.slots[at] as usize], key) {
                at = (at + 1) & mask;
            }
            if self.slots[at] == 0 {
                self.slots[at] = self.keys.len() as u32;
                self.keys.push(*key);
                firsts.push((start + row) as u32);
            }
            ids[row] = self.slots[at] - 1;
        }
        self.slotted = self.keys.len() - 1;
    }

    /// Looks in each key's first slot only. Common keys come early, so most of them are there.
    ///
    /// No loop branches, so their cache misses overlap.
    pub fn look_up(&mut self, block: &[[u64; N]], ids: &mut [u32]) {
        self.reserve(0);
        let (keys, slots) = (self.keys.as_slice(), self.slots.as_slice());
        for (index, key) in ids.iter_mut().zip(block) {
            *index = (self.hash(key) & (slots.len() - 1)) as u32;
            prefetch(slots, *index as usize);
        }
        for index in &mut ids[..block.len()] {
            *index = slots[*index as usize];
            prefetch(keys, *index as usize);
        }
        for (index, key) in ids.iter_mut().zip(block) {
            let is_it = equal(&keys[*index as usize], key);
            *index = select_unpredictable(is_it, *index, 0).wrapping_sub(1);
        }
    }
}
