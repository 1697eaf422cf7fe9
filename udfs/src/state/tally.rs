//! Each distinct key's count and first row, for all groups in one table.

use std::cmp::Ordering;
use std::hash::BuildHasher;

use arrow::buffer::NullBuffer;
use datafusion::common::{Result, internal_datafusion_err};
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::values::Values;
use super::{Code, State, bytes_of};
use crate::rows::{Layout, Rows};

/// Marks the group of an entry whose key is NULL.
const NULL_KEY: u32 = 1 << 31;

pub(super) struct Tally<K: Code, R: Code> {
    table: HashTable<Slot>,
    hasher: RandomState,
    entries: Vec<Entry<K, R>>,
    keys: K,
    ranks: R,
    values: Values,
    grouped: bool,
    has_null_key: bool,
}

/// The hash sits in the table, so that growing it reads no entry.
#[derive(Clone, Copy)]
struct Slot {
    hash: u32,
    entry: u32,
}

struct Entry<K: Code, R: Code> {
    key: K::Kept,
    rank: R::Kept,
    count: u64,
    group: u32,
    value: u32,
}

/// The table takes its place from the low bits of a hash and its tag from the high ones.
#[inline]
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl<K: Code, R: Code> Tally<K, R> {
    pub fn new(layout: &Layout) -> Self {
        Self {
            table: HashTable::new(),
            hasher: RandomState::default(),
            entries: vec![],
            keys: K::default(),
            ranks: R::default(),
            values: Values::new(layout),
            grouped: false,
            has_null_key: false,
        }
    }

    /// `group` gives each row's group, marked where its key is NULL.
    #[inline]
    fn count(&mut self, rows: &Rows, keys: K::Column<'_>, group: impl Fn(usize) -> u32) {
        let ranks = R::column(&rows.rank);
        for row in 0..rows.len() {
            let (group, key, rank) = (group(row), K::at(keys, row), R::at(ranks, row));
            let is_null = group & NULL_KEY != 0;
            let hash = match is_null {
                true => self.hasher.hash_one(group),
                false => self.hasher.hash_one((group, key)),
            } as u32;
            let found = self.table.find(spread(hash), |slot| {
                let entry = &self.entries[slot.entry as usize];
                entry.group == group && (is_null || self.keys.equals(key, entry.key))
            });
            if let Some(slot) = found {
                let entry = &mut self.entries[slot.entry as usize];
                entry.count += rows.count(row);
                if self.ranks.compare(rank, entry.rank) == Ordering::Less {
                    entry.rank = self.ranks.keep(rank);
                    entry.value = self.values.claim(row);
                }
            } else {
                let slot = Slot { hash, entry: self.entries.len() as u32 };
                self.table.insert_unique(spread(hash), slot, |slot| spread(slot.hash));
                self.entries.push(Entry {
                    key: self.keys.keep(key),
                    rank: self.ranks.keep(rank),
                    count: rows.count(row),
                    group,
                    value: self.values.claim(row),
                });
            }
        }
    }
}

impl<K: Code, R: Code> State for Tally<K, R> {
    fn absorb(&mut self, rows: &Rows, _: usize) -> Result<()> {
        let key = rows.key.as_ref().ok_or_else(|| internal_datafusion_err!("a tally has keys"))?;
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
        drop(self.table);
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
        self.table.allocation_size() + bytes_of(&self.entries) + codes + self.values.size()
    }

    fn distinct(&self) -> usize {
        self.entries.len()
    }

    fn is_mostly_waste(&self) -> bool {
        super::mostly_waste(self.values.len(), self.entries.len())
    }
}
