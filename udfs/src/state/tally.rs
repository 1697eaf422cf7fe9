//! Each distinct key's count and first row, for all groups in one table.
//!
//! The table is our own, because a library's does not let a block of rows be fetched into cache
//! before it is looked up. With hashbrown a tally of 100,000 keys took three times as long.

use std::hash::BuildHasher;
use std::hint::black_box;
use std::ops::Range;

use arrow::buffer::NullBuffer;
use datafusion::common::{Result, internal_datafusion_err};
use foldhash::quality::RandomState;

use super::values::Values;
use super::{BLOCK, CACHE_BYTES, Code, State, bytes_of};
use crate::rows::{Layout, Rows};

/// Marks the group of an entry whose key is NULL.
const NULL_KEY: u32 = 1 << 31;

pub(super) struct Tally<K: Code, R: Code> {
    /// Open addressing, at most half full. A slot is 0, or has an entry's number plus one in the
    /// bits that address the table, and more of the hash in the rest.
    slots: Vec<u32>,
    hasher: RandomState,
    entries: Vec<Entry<K, R>>,
    keys: K,
    ranks: R,
    values: Values,
    grouped: bool,
    has_null_key: bool,
}

struct Entry<K: Code, R: Code> {
    key: K::Kept,
    rank: R::Kept,
    count: u64,
    group: u32,
    value: u32,
}

impl<K: Code, R: Code> Tally<K, R> {
    pub fn new(layout: &Layout) -> Self {
        Self {
            slots: vec![],
            hasher: RandomState::default(),
            entries: vec![],
            keys: K::default(),
            ranks: R::default(),
            values: Values::new(layout),
            grouped: false,
            has_null_key: false,
        }
    }

    #[inline(always)]
    fn hash(&self, group: u32, key: K::Item<'_>) -> u32 {
        let is_null = group & NULL_KEY != 0;
        (if is_null { self.hasher.hash_one(group) } else { self.hasher.hash_one((group, key)) })
            as u32
    }

    fn make_room(&mut self, more: usize) {
        let needed = 2 * (self.entries.len() + more);
        if needed <= self.slots.len() {
            return;
        }
        // While the table is small, room to spare costs less than growing again.
        let spare = if 4 * size_of::<u32>() * needed < CACHE_BYTES { 2 } else { 1 };
        let mut slots = vec![0; spare * needed.next_power_of_two()];
        let mask = (slots.len() - 1) as u32;
        for (number, entry) in (1..).zip(&self.entries) {
            let hash = self.hash(entry.group, self.keys.get(entry.key));
            let mut at = hash & mask;
            while slots[at as usize] != 0 {
                at = at.wrapping_add(1) & mask;
            }
            slots[at as usize] = hash & !mask | number;
        }
        self.slots = slots;
    }

    /// Reads what the look-ups will. These loops do not branch, so their cache misses overlap.
    fn fetch(&self, hashes: &[u32]) {
        let (mask, last) = ((self.slots.len() - 1) as u32, self.entries.len().saturating_sub(1));
        let mut likely = [0; BLOCK];
        for (entry, hash) in likely.iter_mut().zip(hashes) {
            *entry = (self.slots[(hash & mask) as usize] & mask).wrapping_sub(1);
        }
        let entries = || likely.iter().filter_map(|&at| self.entries.get(last.min(at as usize)));
        black_box(entries().fold(0, |all, entry| all ^ entry.count ^ u64::from(entry.value)));
        black_box(entries().fold(0, |all, entry| all ^ self.keys.touch(entry.key)));
    }

    /// `group` gives each row's group, marked where its key is NULL.
    fn count(&mut self, rows: &Rows, keys: K::Column<'_>, group: impl Fn(usize) -> u32) {
        let (mut groups, mut hashes) = ([0; BLOCK], [0; BLOCK]);
        for start in (0..rows.len()).step_by(BLOCK) {
            let block = start..rows.len().min(start + BLOCK);
            self.make_room(block.len());
            for ((row, of_row), hash) in block.clone().zip(&mut groups).zip(&mut hashes) {
                *of_row = group(row);
                *hash = self.hash(*of_row, K::at(keys, row));
            }
            if size_of_val(self.entries.as_slice()) > CACHE_BYTES {
                self.fetch(&hashes);
            }
            self.count_block(rows, keys, block, &groups, &hashes);
        }
    }

    fn count_block(
        &mut self,
        rows: &Rows,
        keys: K::Column<'_>,
        block: Range<usize>,
        groups: &[u32],
        hashes: &[u32],
    ) {
        let ranks = R::column(&rows.rank);
        let counts = rows.count.as_ref().map(|counts| counts.values().as_ref());
        let slots = self.slots.as_mut_slice();
        let mask = (slots.len() - 1) as u32;
        for ((row, &group), &hash) in block.zip(groups).zip(hashes) {
            let (key, rank) = (K::at(keys, row), R::at(ranks, row));
            let count = counts.map_or(1, |counts: &[u64]| counts[row]);
            let mut at = hash & mask;
            loop {
                let slot = &mut slots[at as usize];
                if *slot == 0 {
                    let (key, rank) = (self.keys.keep(key), self.ranks.keep(rank));
                    self.entries.push(Entry {
                        key,
                        rank,
                        count,
                        group,
                        value: self.values.claim(row),
                    });
                    *slot = hash & !mask | self.entries.len() as u32;
                    break;
                }
                if (*slot ^ hash) & !mask == 0 {
                    let entry = &mut self.entries[(*slot & mask) as usize - 1];
                    if entry.group == group
                        && (group & NULL_KEY != 0 || self.keys.equals(key, entry.key))
                    {
                        entry.count += count;
                        if self.ranks.compare(rank, entry.rank).is_lt() {
                            (entry.rank, entry.value) =
                                (self.ranks.keep(rank), self.values.claim(row));
                        }
                        break;
                    }
                }
                at = at.wrapping_add(1) & mask;
            }
        }
    }
}

impl<K: Code, R: Code> State for Tally<K, R> {
    fn absorb(&mut self, rows: &Rows, _: usize) -> Result<()> {
        let key = rows.key.as_ref().ok_or_else(|| internal_datafusion_err!("a tally has keys"))?;
        crate::rows::check_capacity(self.entries.len() + rows.len())?;
        let keys = K::column(key);
        self.grouped |= rows.group.is_some();
        match (key.nulls().filter(|nulls| nulls.null_count() > 0), &rows.group) {
            (None, None) => self.count(rows, keys, |_| 0),
            (None, Some(groups)) => self.count(rows, keys, |row| groups.values()[row]),
            (Some(nulls), _) => {
                self.has_null_key = true;
                let mark = |row| if nulls.is_null(row) { NULL_KEY } else { 0 };
                self.count(rows, keys, |row| rows.group(row) as u32 | mark(row));
            }
        }
        self.values.copy_claimed(rows)
    }

    fn drain(self: Box<Self>) -> Result<Rows> {
        drop(self.slots);
        let entries = || self.entries.iter();
        let validity = || NullBuffer::from_iter(entries().map(|entry| entry.group & NULL_KEY == 0));
        let groups = || entries().map(|entry| entry.group & !NULL_KEY).collect::<Vec<_>>().into();
        let nulls = self.has_null_key.then(validity);
        Ok(Rows {
            group: self.grouped.then(groups),
            key: Some(self.keys.export(entries().map(|entry| entry.key), nulls)),
            rank: self.ranks.export(entries().map(|entry| entry.rank), None),
            count: Some(entries().map(|entry| entry.count).collect::<Vec<_>>().into()),
            value: self.values.export(entries().map(|entry| entry.value))?,
        })
    }

    fn size(&self) -> usize {
        let codes = self.keys.size() + self.ranks.size();
        bytes_of(&self.slots) + bytes_of(&self.entries) + codes + self.values.size()
    }

    fn distinct(&self) -> usize {
        self.entries.len()
    }

    fn is_mostly_waste(&self) -> bool {
        super::mostly_waste(self.values.len(), self.entries.len())
    }
}
