//! A hash table of keys that are `N` words long.

use std::hash::{BuildHasher, Hasher};
use std::hint::{black_box, select_unpredictable};

use foldhash::quality::RandomState;

use super::BLOCK;
use crate::state::{CACHE_BYTES, bytes_of};

const LARGE_KEYS: usize = 1 << 18;

pub(super) struct Table<const N: usize> {
    /// The keys in the order of their numbers, after one that empty slots point to.
    keys: Vec<[u64; N]>,
    /// Open addressing. A slot is a place in `keys`.
    slots: Vec<u32>,
    /// How many keys have a slot. Those that were only appended get theirs when it is needed.
    slotted: usize,
    hasher: RandomState,
}

impl<const N: usize> Default for Table<N> {
    fn default() -> Self {
        Self { keys: vec![[0; N]], slots: vec![], slotted: 0, hasher: RandomState::default() }
    }
}

#[inline(always)]
fn difference<const N: usize>(a: &[u64; N], b: &[u64; N]) -> u64 {
    (0..N).fold(0, |bits, at| bits | a[at] ^ b[at])
}

impl<const N: usize> Table<N> {
    pub fn keys(&self) -> &[[u64; N]] {
        &self.keys[1..]
    }

    pub fn size(&self) -> usize {
        bytes_of(&self.keys) + bytes_of(&self.slots)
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
        let wanted = self.keys.len() + more;
        // A collision costs a mispredicted branch, so all but a large table stay nearly empty.
        let needed = wanted * if wanted < LARGE_KEYS { 4 } else { 2 };
        if needed > self.slots.len() {
            self.drop_slots();
            self.slots = vec![0; needed.next_power_of_two()];
        }
        let mask = self.slots.len() - 1;
        for place in self.slotted + 1..self.keys.len() {
            let mut at = self.hash(&self.keys[place]) & mask;
            while self.slots[at] != 0 {
                at = (at + 1) & mask;
            }
            self.slots[at] = place as u32;
        }
        self.slotted = self.keys.len() - 1;
    }

    /// The slot at which each key's search begins.
    #[inline(always)]
    fn homes(&self, block: &[[u64; N]]) -> [u32; BLOCK] {
        let (mut homes, mask) = ([0; BLOCK], self.slots.len() - 1);
        for (home, key) in homes.iter_mut().zip(block) {
            *home = (self.hash(key) & mask) as u32;
        }
        homes
    }

    /// What the slots hold. The loop does not branch, so its cache misses overlap.
    #[inline(always)]
    fn read(&self, homes: &[u32], places: &mut [u32]) {
        for (place, &home) in places.iter_mut().zip(homes) {
            *place = self.slots[home as usize];
        }
    }

    /// Numbers a block whose first row is `start`, and adds the rows with new keys to `firsts`.
    pub fn number(
        &mut self,
        block: &[[u64; N]],
        start: usize,
        numbers: &mut [u32],
        firsts: &mut Vec<u32>,
    ) {
        self.reserve(block.len());
        let homes = self.homes(block);
        if self.size() > 2 * CACHE_BYTES {
            self.read(&homes, numbers);
            let ends = |key: &[u64; N]| key[0] ^ key[N - 1];
            black_box(numbers.iter().fold(0, |all, &at| all ^ ends(&self.keys[at as usize])));
        }
        let (known, mut new_rows, mut new) = (self.keys.len(), [0; BLOCK], 0);
        self.keys.resize(known + block.len(), [0; N]);
        let (keys, slots) = (self.keys.as_mut_slice(), self.slots.as_mut_slice());
        for (row, ((key, home), number)) in block.iter().zip(homes).zip(numbers).enumerate() {
            let mut at = home as usize;
            let found = loop {
                let place = slots[at];
                let differs = difference(&keys[place as usize], key);
                if differs.min(place.into()) == 0 {
                    break place;
                }
                at = (at + 1) & (slots.len() - 1);
            };
            // These writes count only if the key is new.
            (keys[known + new], new_rows[new % BLOCK]) = (*key, (start + row) as u32);
            slots[at] = select_unpredictable(found == 0, (known + new) as u32, found);
            *number = slots[at] - 1;
            new += usize::from(found == 0);
        }
        self.keys.truncate(known + new);
        self.slotted += new;
        firsts.extend_from_slice(&new_rows[..new]);
    }

    /// Looks in each key's first slot only. Common keys come early, so most of them are there.
    pub fn look_up(&mut self, block: &[[u64; N]], numbers: &mut [u32]) {
        self.reserve(0);
        self.read(&self.homes(block), numbers);
        for (number, key) in numbers.iter_mut().zip(block) {
            let is_it = difference(&self.keys[*number as usize], key) == 0;
            *number = select_unpredictable(is_it, *number, 0).wrapping_sub(1);
        }
    }
}
