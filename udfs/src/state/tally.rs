//! Each distinct key's count and first row, for all groups in one table.
//!
//! The table is our own, because a library's does not let a block of rows be fetched into cache
//! before it is looked up, nor address small keys directly.

use std::hash::BuildHasher;
use std::hint::black_box;

use arrow::buffer::NullBuffer;
use datafusion::common::{Result, internal_datafusion_err};
use foldhash::quality::RandomState;

use super::values::Values;
use super::{BLOCK, CACHE_BYTES, Code, State, bytes_of};
use crate::rows::{Layout, Rows};

/// Marks the group of an entry whose key is NULL.
const NULL_KEY: u32 = 1 << 31;

/// Slots addressed directly have to be cleared first, so there may be only so many for each row seen.
const MAX_DIRECT_SLOTS: usize = 1 << 21;
const DIRECT_SLOTS_PER_ROW: usize = 32;

pub(super) struct Tally<K: Code, R: Code> {
    /// Open addressing, at most half full if hashed. A slot is 0, or has an entry's number plus one in the
    /// bits that address the table, and more of the hash in the rest.
    slots: Vec<u32>,
    hasher: RandomState,
    seen: Seen,
    /// Set while groups and keys are so small that together they can be the slot's number: how many
    /// bits of it the key takes. Then nothing is hashed and nothing collides.
    key_bits: Option<u32>,
    entries: Vec<Entry<K, R>>,
    keys: K,
    ranks: R,
    values: Values,
    grouped: bool,
    has_null_key: bool,
}

/// The number of rows so far, and every bit that is set in any of their groups and keys.
#[derive(Default)]
struct Seen {
    rows: usize,
    groups: u32,
    keys: u64,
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
            seen: Seen::default(),
            key_bits: None,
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
        match self.key_bits {
            Some(bits) => group << bits | K::bits(key) as u32,
            None if group & NULL_KEY != 0 => self.hasher.hash_one(group) as u32,
            None => self.hasher.hash_one((group, key)) as u32,
        }
    }

    /// Chooses between direct addressing and hashing, in view of these rows.
    fn choose_addressing(&mut self, rows: &Rows, keys: K::Column<'_>) {
        let seen = &mut self.seen;
        if seen.keys >= MAX_DIRECT_SLOTS as u64 {
            return;
        }
        seen.rows += rows.len();
        seen.keys = (0..rows.len()).fold(seen.keys, |all, row| all | K::bits(K::at(keys, row)));
        let groups = rows.group.iter().flat_map(|groups| groups.values().iter());
        seen.groups = groups.fold(seen.groups, |all, group| all | group);
        let key_bits = u64::BITS - seen.keys.leading_zeros();
        // One bit to spare, since a slot holds an entry's number plus one.
        let slots = 2_usize.checked_pow(key_bits + u32::BITS - seen.groups.leading_zeros() + 1);
        let most = MAX_DIRECT_SLOTS.min(seen.rows.saturating_mul(DIRECT_SLOTS_PER_ROW));
        match slots.filter(|&slots| slots <= 2 * most && !self.has_null_key) {
            Some(slots) if self.key_bits == Some(key_bits) && slots == self.slots.len() => {}
            Some(slots) => {
                self.key_bits = Some(key_bits);
                self.rebuild(slots);
            }
            None if self.key_bits.take().is_some() => self.slots = vec![],
            None => {}
        }
    }

    fn make_room(&mut self, more: usize) {
        let needed = 2 * (self.entries.len() + more);
        if self.key_bits.is_none() && needed > self.slots.len() {
            // While the table is small, room to spare costs less than growing again.
            let spare = if 4 * size_of::<u32>() * needed < CACHE_BYTES { 4 } else { 1 };
            self.rebuild(spare * needed.next_power_of_two());
        }
    }

    fn rebuild(&mut self, len: usize) {
        let (mut slots, mask) = (vec![0; len], (len - 1) as u32);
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
        let mask = (self.slots.len() - 1) as u32;
        let mut likely = [0; BLOCK];
        for (entry, hash) in likely.iter_mut().zip(hashes) {
            let slot = self.slots[(hash & mask) as usize];
            *entry = (slot & mask).saturating_sub(1) * u32::from((slot ^ hash) & !mask == 0);
        }
        let entries = || likely.iter().map(|&at| &self.entries[at as usize]);
        black_box(entries().fold(0, |all, entry| all ^ entry.count ^ u64::from(entry.value)));
        black_box(entries().fold(0, |all, entry| all ^ self.keys.touch(entry.key)));
    }

    /// Counts the rows. Given `unknown`, it lists the rows with new keys there instead of adding them.
    fn count(&mut self, rows: &Rows, mut unknown: Option<&mut Vec<u32>>) -> Result<()> {
        let key = rows.key.as_ref().ok_or_else(|| internal_datafusion_err!("a tally has keys"))?;
        crate::rows::check_capacity(self.entries.len() + rows.len())?;
        let (keys, nulls) = (K::column(key), key.nulls().filter(|nulls| nulls.null_count() > 0));
        self.grouped |= rows.group.is_some();
        self.has_null_key |= nulls.is_some();
        self.choose_addressing(rows, keys);
        let (mut groups, mut hashes) = ([0; BLOCK], [0; BLOCK]);
        for start in (0..rows.len()).step_by(BLOCK) {
            let block = start..rows.len().min(start + BLOCK);
            self.make_room(block.len());
            match &rows.group {
                Some(all) => groups[..block.len()].copy_from_slice(&all.values()[block.clone()]),
                None => groups.fill(0),
            }
            if let Some(nulls) = nulls {
                for (row, group) in block.clone().zip(&mut groups) {
                    *group |= NULL_KEY * u32::from(nulls.is_null(row));
                }
            }
            for ((row, &group), hash) in block.clone().zip(&groups).zip(&mut hashes) {
                *hash = self.hash(group, K::at(keys, row));
            }
            if size_of_val(self.entries.as_slice()) > CACHE_BYTES {
                self.fetch(&hashes);
            }
            self.count_block(rows, keys, block.zip(&groups).zip(&hashes), unknown.as_deref_mut());
        }
        self.values.copy_claimed(rows)
    }

    /// `block` gives each row's number, group and hash.
    fn count_block<'a>(
        &mut self,
        rows: &Rows,
        keys: K::Column<'_>,
        block: impl Iterator<Item = ((usize, &'a u32), &'a u32)>,
        mut unknown: Option<&mut Vec<u32>>,
    ) {
        let ranks = R::column(&rows.rank);
        let counts = rows.count.as_ref().map(|counts| counts.values().as_ref());
        let slots = self.slots.as_mut_slice();
        let mask = (slots.len() - 1) as u32;
        for ((row, &group), &hash) in block {
            let (key, rank) = (K::at(keys, row), R::at(ranks, row));
            let count = counts.map_or(1, |counts: &[u64]| counts[row]);
            let mut at = hash & mask;
            loop {
                let slot = &mut slots[at as usize];
                if *slot == 0 {
                    if let Some(unknown) = &mut unknown {
                        unknown.push(row as u32);
                        break;
                    }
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
        self.count(rows, None)
    }

    fn absorb_known(&mut self, rows: &Rows) -> Result<Rows> {
        let mut unknown = Vec::with_capacity(rows.len());
        self.count(rows, Some(&mut unknown))?;
        rows.take(unknown)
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
