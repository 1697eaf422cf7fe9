//! Gives each distinct packed key an id, counting from 0 in order of first appearance.
//!
//! Keys come as columns, one for each lane, and are looked up a block at a time in short loops with
//! no branch. Each loop prefetches what the next reads, and a key may have any width.

use std::hash::BuildHasher;
use std::hint::{black_box, select_unpredictable};

use foldhash::fast::RandomState;
use tallyql_udfs::internal::{prefetch, selection_vector};

use super::hash::{mix, reduce};

/// Enough rows for their cache misses to overlap, and few enough for the first-level cache.
const BLOCK: usize = 256;

/// Finding runs of equal keys pays if they are longer than this on average.
const MIN_RUN: usize = 2;
/// One row in this many tells whether they are. It is prime, so as to fall in step with few patterns.
const RUN_SAMPLE_STEP: usize = 61;

/// An array with a slot for every possible key has to be cleared first, so it may have this many
/// slots for each row seen, or for each key once it is larger than the cache.
const DIRECT_SLOTS_PER_ROW: usize = 32;
/// An array of this size (1 MB) fits a core's own cache.
const CACHED_SLOTS: usize = 1 << 18;
/// The slots of this many keys fit the first-level cache, even with a line for each.
const CACHED_KEYS: usize = 512;
/// Beyond this size (16 MB), the array misses the cache as often as a hash table does.
const MAX_DIRECT_BITS: u32 = 22;

/// The rows of a batch, by group.
#[derive(Default)]
pub(in crate::exec) struct GroupIds {
    /// The id of each row's key.
    pub ids: Vec<u32>,
    /// The first row of each key that was new, in the order of their ids.
    pub firsts: Vec<u32>,
}

pub(super) struct KeyIndex {
    width: usize,
    /// How many bits a key has, if it has one lane.
    key_bits: Option<u32>,
    /// The lanes of each key in the order of their ids, after those that empty slots point to.
    keys: Vec<u64>,
    /// A key's id plus one, or 0. Unless they are direct, open addressing with linear probing.
    slots: Vec<u32>,
    /// Whether a key is the number of its slot.
    is_direct: bool,
    /// Whether the last block had no new key. The next then tries a read-only look-up first.
    is_steady: bool,
    expected: usize,
    seed: u64,
}

/// A collision costs a mispredicted branch, so a table is as empty as the cache allows.
fn slots_for(keys: usize) -> usize {
    let roomy = (keys * 16).min(CACHED_SLOTS / 4).max((keys * 4).min(4 * CACHED_SLOTS));
    roomy.max(keys * 2).next_power_of_two()
}

impl KeyIndex {
    /// For keys that use so many bits of each lane, with room for the `expected` number of them.
    pub fn new(lanes: &[u32], expected: usize) -> Self {
        let mut keys = Vec::with_capacity(lanes.len() * (expected + 1));
        keys.resize(lanes.len(), 0);
        Self {
            width: lanes.len(),
            key_bits: (lanes.len() == 1).then(|| lanes[0]),
            keys,
            slots: vec![],
            is_direct: false,
            is_steady: false,
            expected,
            seed: RandomState::default().hash_one(0_u64),
        }
    }

    pub fn count(&self) -> usize {
        self.keys.len() / self.width - 1
    }

    /// The lanes of one key after another.
    pub fn keys(&self) -> &[u64] {
        &self.keys[self.width..]
    }

    pub fn size(&self) -> usize {
        self.keys.capacity() * size_of::<u64>() + self.slots.capacity() * size_of::<u32>()
    }

    pub fn drop_slots(&mut self) {
        (self.slots, self.is_direct) = (vec![], false);
    }

    /// Adds distinct keys to an index that has not been used.
    pub fn restore(&mut self, lanes: &[Vec<u64>]) {
        self.keys.resize((lanes[0].len() + 1) * self.width, 0);
        for (at, lane) in lanes.iter().enumerate() {
            let keys = self.keys.chunks_exact_mut(self.width).skip(1);
            keys.zip(lane).for_each(|(key, &word)| key[at] = word);
        }
    }

    /// `rows_seen` counts the rows of this batch and of all before it.
    pub fn intern(&mut self, lanes: &[Vec<u64>], rows_seen: usize) -> GroupIds {
        let affordable = (rows_seen.min(CACHED_SLOTS / DIRECT_SLOTS_PER_ROW)).max(self.count());
        if let Some(bits @ ..=MAX_DIRECT_BITS) = self.key_bits
            && !self.is_direct
            && 1 << bits <= affordable * DIRECT_SLOTS_PER_ROW
        {
            self.clear_slots(1 << bits);
            (1..).zip(&self.keys[1..]).for_each(|(id, &key)| self.slots[key as usize] = id);
            self.is_direct = true;
        }
        let rows = lanes[0].len();
        let differs =
            |row: usize| lanes.iter().fold(0, |all, it| all | (it[row] ^ it[row - 1])) != 0;
        let sample = (1..rows).step_by(RUN_SAMPLE_STEP);
        if self.is_direct
            || sample.clone().filter(|&row| differs(row)).count() * MIN_RUN >= sample.len()
        {
            return self.intern_each(lanes);
        }
        // Only the first row of each run is looked up.
        let starts = selection_vector((0..rows).map(|row| row == 0 || differs(row)));
        let first_rows = |lane: &Vec<u64>| starts.iter().map(|&row| lane[row as usize]).collect();
        let runs = self.intern_each(&lanes.iter().map(first_rows).collect::<Vec<Vec<u64>>>());
        let (mut ids, mut run) = (vec![0; rows], 0);
        starts[1..].iter().for_each(|&row| ids[row as usize] = 1);
        for id in &mut ids {
            run += *id as usize;
            *id = runs.ids[run];
        }
        GroupIds { ids, firsts: runs.firsts.iter().map(|&run| starts[run as usize]).collect() }
    }

    fn intern_each(&mut self, lanes: &[Vec<u64>]) -> GroupIds {
        let mut found = GroupIds { ids: vec![0; lanes[0].len()], firsts: vec![] };
        for (start, ids) in (0..).step_by(BLOCK).zip(found.ids.chunks_mut(BLOCK)) {
            match self.is_direct {
                true => self.intern_directly(&lanes[0], start, ids, &mut found.firsts),
                false => self.intern_hashed(lanes, start, ids, &mut found.firsts),
            }
        }
        found
    }

    fn clear_slots(&mut self, count: usize) {
        self.slots = vec![];
        // Fresh zeros that are read before they are written cost a second page fault, which stops
        // every core. A zero that the compiler cannot see has to be written now.
        self.slots.resize(count, black_box(0));
    }

    fn intern_directly(
        &mut self,
        lane: &[u64],
        start: usize,
        ids: &mut [u32],
        firsts: &mut Vec<u32>,
    ) {
        let (keys, next) = (&lane[start..][..ids.len()], self.keys.len() as u32);
        let slots = self.slots.as_mut_slice();
        if next as usize > CACHED_KEYS {
            keys.iter().for_each(|&key| prefetch(slots, key as usize));
        }
        if self.is_steady {
            let mut all = 0;
            for (id, &key) in ids.iter_mut().zip(keys) {
                *id = slots[key as usize].wrapping_sub(1);
                all |= *id;
            }
            if all != u32::MAX {
                return;
            }
        }
        let (mut new_rows, mut new) = ([0; BLOCK], 0);
        for (row, (id, &key)) in ids.iter_mut().zip(keys).enumerate() {
            let slot = &mut slots[key as usize];
            let is_new = *slot == 0;
            *slot = select_unpredictable(is_new, next + new as u32, *slot);
            (*id, new_rows[new % BLOCK]) = (*slot - 1, (start + row) as u32);
            new += usize::from(is_new);
        }
        firsts.extend_from_slice(&new_rows[..new]);
        self.keys.extend(new_rows[..new].iter().map(|&row| lane[row as usize]));
        self.is_steady = new == 0;
    }

    /// Gives every key a slot, and leaves room for `more`.
    fn reserve(&mut self, more: usize) {
        let needed = slots_for(self.expected.max(self.count() + more));
        if needed <= self.slots.len() {
            return;
        }
        self.clear_slots(needed);
        let (bits, mask, slots) = (needed.ilog2(), needed - 1, self.slots.as_mut_slice());
        let (seed, mut id) = (self.seed, 0);
        let place =
            |key: &[u64]| reduce(key.iter().fold(seed, |hash, &word| mix(hash, word)), bits);
        for block in self.keys[self.width..].chunks(BLOCK * self.width) {
            let places: Vec<_> = block.chunks_exact(self.width).map(place).collect();
            places.iter().for_each(|&at| prefetch(slots, at));
            for mut at in places {
                while slots[at] != 0 {
                    at = (at + 1) & mask;
                }
                id += 1;
                slots[at] = id;
            }
        }
    }

    fn intern_hashed(
        &mut self,
        lanes: &[Vec<u64>],
        start: usize,
        ids: &mut [u32],
        firsts: &mut Vec<u32>,
    ) {
        self.reserve(ids.len());
        let (width, rows, bits) = (self.width, ids.len(), self.slots.len().ilog2());
        let lane = |at: usize| &lanes[at][start..][..rows];
        if width == 1 && self.is_steady && self.count() <= CACHED_KEYS {
            // With nothing to prefetch, one loop is quicker than several.
            let (keys, slots, mut differences) = (&self.keys[..], &self.slots[..], 0);
            for (id, &word) in ids.iter_mut().zip(lane(0)) {
                let slot = slots[reduce(mix(self.seed, word), bits)];
                differences |= keys[slot as usize] ^ word | u64::from(slot == 0);
                *id = slot.wrapping_sub(1);
            }
            if differences == 0 {
                return;
            }
        }
        let mut places = [self.seed; BLOCK];
        let places = &mut places[..rows];
        for at in 0..width - 1 {
            places.iter_mut().zip(lane(at)).for_each(|(hash, &word)| *hash = mix(*hash, word));
        }
        // Each key's first slot is tried for all of them. Common keys come early, so most are there.
        let (keys, slots) = (self.keys.as_slice(), self.slots.as_mut_slice());
        for (place, &word) in places.iter_mut().zip(lane(width - 1)) {
            *place = reduce(mix(*place, word), bits) as u64;
            prefetch(slots, *place as usize);
        }
        for (id, &place) in ids.iter_mut().zip(&*places) {
            *id = slots[place as usize];
            prefetch(keys, *id as usize * width);
        }
        let mut all = 0;
        for at in 0..width {
            let (keys, is_last) = (&keys[at..], u32::from(at + 1 == width));
            for (id, &word) in ids.iter_mut().zip(lane(at)) {
                let is_it = keys[*id as usize * width] == word;
                *id = select_unpredictable(is_it, *id, 0).wrapping_sub(is_last);
                all |= *id;
            }
        }
        self.is_steady = all != u32::MAX;
        if self.is_steady {
            return;
        }

        let missed = selection_vector(ids.iter().map(|&id| id == u32::MAX));
        let missed = missed.iter().map(|&row| row as usize);
        let mask = slots.len() - 1;
        for row in missed.clone() {
            prefetch(keys, slots[(places[row] as usize + 1) & mask] as usize * width);
        }
        let mut next = (keys.len() / width) as u32;
        for row in missed {
            let words = lanes.iter().map(|lane| lane[start + row]);
            let mut at = places[row] as usize;
            while slots[at] != 0 {
                let key = &self.keys[slots[at] as usize * width..];
                if words.clone().zip(key).fold(0, |all, (a, b)| all | (a ^ b)) == 0 {
                    break;
                }
                at = (at + 1) & mask;
            }
            if slots[at] == 0 {
                (slots[at], next) = (next, next + 1);
                self.keys.extend(words);
                firsts.push((start + row) as u32);
            }
            ids[row] = slots[at] - 1;
        }
    }
}
