//! From a word to the first row of the build side that has it.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

/// An array with this many places for each row is no larger than a hash table.
const ARRAY_PLACES_PER_ROW: u64 = 8;

/// An array this short is used however few rows it has, since it stays in cache.
const SHORT_ARRAY: u64 = 1 << 17;

/// A small hash table has at least this many slots, so that a search seldom meets another word.
const FEWEST_SLOTS: usize = 1 << 10;

/// A row's number plus one. Zero stands for no row, so that new memory is an empty index.
pub(super) type Entry = u32;

pub(super) enum Index {
    /// The last place stays empty, and serves for every word beyond it.
    Array(Vec<Entry>),
    /// Open addressing, at most half full. A slot is the two halves of a word, and then its entry.
    Hashed(Vec<[u32; 3]>, RandomState),
}

impl Index {
    /// The most bytes that [`new`](Self::new) takes.
    pub fn bytes(rows: usize, greatest: u64) -> usize {
        match array_length(rows, greatest) {
            Some(length) => length * size_of::<Entry>(),
            None => slot_count(rows) * size_of::<[u32; 3]>(),
        }
    }

    /// An empty index for this many rows, whose words are at most `greatest`.
    pub fn new(rows: usize, greatest: u64) -> Self {
        match array_length(rows, greatest) {
            Some(length) => Self::Array(vec![0; length]),
            None => Self::Hashed(vec![[0; 3]; slot_count(rows)], RandomState::default()),
        }
    }

    /// The entry of `word`, which is `entry` if it had none.
    #[inline]
    pub fn insert(&mut self, word: u64, entry: Entry) -> Entry {
        let place = match self {
            Self::Array(entries) => &mut entries[word as usize],
            Self::Hashed(slots, hasher) => {
                let at = search(slots, hasher.hash_one(word), word);
                let [low, high, place] = &mut slots[at];
                [*low, *high] = halves(word);
                place
            }
        };
        if *place == 0 {
            *place = entry;
        }
        *place
    }

    pub fn find(&self, words: &[u64]) -> Vec<Entry> {
        match self {
            Self::Array(entries) => {
                let last = entries.len() as u64 - 1;
                words.iter().map(|&word| entries[word.min(last) as usize]).collect()
            }
            Self::Hashed(slots, hasher) => {
                // With no branch in this first pass, the processor overlaps its cache misses.
                let mask = slots.len() - 1;
                let first = |&word: &u64| slots[hasher.hash_one(word) as usize & mask];
                let firsts: Vec<_> = words.iter().map(first).collect();
                let entry = |(&word, [low, high, entry]): (&u64, [u32; 3])| match (entry == 0)
                    | ([low, high] == halves(word))
                {
                    true => entry,
                    false => slots[search(slots, hasher.hash_one(word), word)][2],
                };
                words.iter().zip(firsts).map(entry).collect()
            }
        }
    }
}

fn array_length(rows: usize, greatest: u64) -> Option<usize> {
    (greatest < SHORT_ARRAY.max(ARRAY_PLACES_PER_ROW * rows as u64)).then(|| greatest as usize + 2)
}

fn slot_count(rows: usize) -> usize {
    (2 * rows).next_power_of_two().max(FEWEST_SLOTS)
}

fn halves(word: u64) -> [u32; 2] {
    [word as u32, (word >> 32) as u32]
}

/// The slot that has `word`, or the empty one where it belongs.
#[inline]
fn search(slots: &[[u32; 3]], hash: u64, word: u64) -> usize {
    let mask = slots.len() - 1;
    let mut at = hash as usize & mask;
    loop {
        let [low, high, entry] = slots[at];
        if entry == 0 || [low, high] == halves(word) {
            return at;
        }
        at = (at + 1) & mask;
    }
}
