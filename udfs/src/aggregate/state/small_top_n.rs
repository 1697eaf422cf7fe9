//! A top-n for a small `n`, with words for keys and order keys. Each group has a sorted array of
//! `n` entries, into which a row is inserted without a branch.

use std::hint::select_unpredictable;
use std::sync::Arc;

use arrow::array::{ArrayRef, UInt64Array};
use datafusion::common::Result;

use super::interface::{BLOCK, CACHE_BYTES, State, is_mostly_dead, within_bounds};
use super::values::{NO_ROW, Values};
use crate::aggregate::state_rows::{StateRows, StateSchema};
use crate::arrays::code::{Code, Words};
use crate::arrays::memory::{bytes_of, prefetch};

/// Beyond this, a heap moves fewer rows and wastes less on small groups.
pub(super) const MAX_N: usize = 10;

pub(super) struct SmallTopN {
    limit: usize,
    /// The key of each group's last entry. Most rows are rejected on this alone.
    worst: Vec<u64>,
    entries: Vec<Entry>,
    values: Values,
}

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Entry {
    key: u64,
    order_key: u64,
    value: u32,
}

const EMPTY: Entry = Entry { key: u64::MAX, order_key: u64::MAX, value: NO_ROW };

impl Entry {
    #[inline(always)]
    fn precedes(self, new: Self) -> bool {
        let order = |entry: Self| u128::from(entry.key) << 64 | u128::from(entry.order_key);
        (order(self) <= order(new)) & (self.value != NO_ROW)
    }
}

#[inline(always)]
fn insert(entries: &mut [Entry], new: Entry) {
    let ahead = entries.iter().filter(|entry| entry.precedes(new)).count();
    if ahead < entries.len() {
        for at in (1..entries.len()).rev() {
            entries[at] = entries[select_unpredictable(at > ahead, at - 1, at)];
        }
        entries[ahead] = new;
    }
}

impl SmallTopN {
    pub fn new(schema: &StateSchema, limit: usize) -> Self {
        Self { limit, worst: vec![], entries: vec![], values: Values::new(schema) }
    }

    /// Drops the values of rows that have been displaced.
    fn renumber_values(&mut self) -> Result<()> {
        let mut live = Vec::with_capacity(self.entries.len());
        for entry in self.entries.iter_mut().filter(|entry| entry.value != NO_ROW) {
            live.push(entry.value);
            entry.value = live.len() as u32 - 1;
        }
        self.values.retain(live)
    }
}

impl State for SmallTopN {
    fn absorb(&mut self, rows: &StateRows, groups: usize) -> Result<()> {
        let limit = self.limit;
        self.worst.resize(groups.max(self.worst.len()), u64::MAX);
        self.entries.resize(self.worst.len() * limit, EMPTY);
        let keys = Words::column(rows.key.as_ref().unwrap_or(&rows.order_key));
        let order_keys = Words::column(&rows.order_key);
        for block in within_bounds(rows, &Words, keys, &self.worst).chunks(BLOCK) {
            let block = block.iter().map(|&row| (row as usize, rows.group(row as usize)));
            if bytes_of(&self.entries) > CACHE_BYTES {
                for (_, group) in block.clone() {
                    prefetch(&self.entries, group * limit);
                    prefetch(&self.entries, (group + 1) * limit - 1);
                }
            }
            for (row, group) in block {
                let entries = &mut self.entries[group * limit..][..limit];
                let value = self.values.claim(row);
                insert(entries, Entry { key: keys[row], order_key: order_keys[row], value });
                self.worst[group] = entries[limit - 1].key;
            }
        }
        self.values.copy_claimed(rows)?;
        if is_mostly_dead(self.values.len(), self.entries.len()) {
            self.renumber_values()?;
        }
        Ok(())
    }

    fn drain(self: Box<Self>) -> Result<StateRows> {
        let Self { limit, mut entries, values, .. } = *self;
        let mut groups = Vec::with_capacity(entries.len());
        for (group, entries) in (0..).zip(entries.chunks(limit)) {
            groups.extend(entries.iter().filter(|entry| entry.value != NO_ROW).map(|_| group));
        }
        entries.retain(|entry| entry.value != NO_ROW);
        let column = |words: Vec<u64>| Arc::new(UInt64Array::from(words)) as ArrayRef;
        Ok(StateRows {
            group: Some(groups.into()),
            key: Some(column(entries.iter().map(|entry| entry.key).collect())),
            order_key: column(entries.iter().map(|entry| entry.order_key).collect()),
            value: values.export(entries.iter().map(|entry| entry.value))?,
            count: None,
        })
    }

    fn size(&self) -> usize {
        bytes_of(&self.worst) + bytes_of(&self.entries) + self.values.size()
    }
}
