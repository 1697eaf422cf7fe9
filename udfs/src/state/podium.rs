//! A top-n for a small `n`, with words for keys and ranks. Each group has `n` places in order, and a
//! row takes its place without a branch.

use std::hint::{black_box, select_unpredictable};
use std::sync::Arc;

use arrow::array::{ArrayRef, UInt64Array};
use datafusion::common::Result;

use super::values::{NO_ROW, Values};
use super::{BLOCK, CACHE_BYTES, Code, State, Words, bytes_of};
use crate::rows::{Layout, Rows};

/// Beyond this, a heap moves fewer rows and wastes less on small groups.
pub(super) const MAX_PLACES: usize = 10;

pub(super) struct Podium {
    limit: usize,
    /// The key in each group's last place. Most rows are rejected on this alone.
    worst: Vec<u64>,
    places: Vec<Place>,
    values: Values,
}

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Place {
    key: u64,
    rank: u64,
    value: u32,
}

const EMPTY: Place = Place { key: u64::MAX, rank: u64::MAX, value: NO_ROW };

impl Place {
    #[inline(always)]
    fn keeps_ahead_of(self, newcomer: Self) -> bool {
        let order = |place: Self| u128::from(place.key) << 64 | u128::from(place.rank);
        (order(self) <= order(newcomer)) & (self.value != NO_ROW)
    }
}

#[inline(always)]
fn insert(places: &mut [Place], newcomer: Place) {
    let ahead = places.iter().filter(|place| place.keeps_ahead_of(newcomer)).count();
    if ahead < places.len() {
        for at in (1..places.len()).rev() {
            places[at] = places[select_unpredictable(at > ahead, at - 1, at)];
        }
        places[ahead] = newcomer;
    }
}

impl Podium {
    pub fn new(layout: &Layout, limit: usize) -> Self {
        Self { limit, worst: vec![], places: vec![], values: Values::new(layout) }
    }

    /// Drops the values of rows that have lost their places.
    fn renumber_values(&mut self) -> Result<()> {
        let mut live = Vec::with_capacity(self.places.len());
        for place in self.places.iter_mut().filter(|place| place.value != NO_ROW) {
            live.push(place.value);
            place.value = live.len() as u32 - 1;
        }
        self.values.retain(live)
    }
}

impl State for Podium {
    fn absorb(&mut self, rows: &Rows, groups: usize) -> Result<()> {
        let limit = self.limit;
        self.worst.resize(groups.max(self.worst.len()), u64::MAX);
        self.places.resize(self.worst.len() * limit, EMPTY);
        let keys = Words::column(rows.key.as_ref().unwrap_or(&rows.rank));
        let ranks = Words::column(&rows.rank);
        for block in super::contenders(rows, &Words, keys, &self.worst).chunks(BLOCK) {
            let block = block.iter().map(|&row| (row as usize, rows.group(row as usize)));
            if bytes_of(&self.places) > CACHE_BYTES {
                // This loop is short, so its cache misses overlap.
                let ends = |first: usize| {
                    self.places[first].key as u32 ^ self.places[first + limit - 1].value
                };
                black_box(block.clone().fold(0, |all, (_, group)| all ^ ends(group * limit)));
            }
            for (row, group) in block {
                let places = &mut self.places[group * limit..][..limit];
                let value = self.values.claim(row);
                insert(places, Place { key: keys[row], rank: ranks[row], value });
                self.worst[group] = places[limit - 1].key;
            }
        }
        self.values.copy_claimed(rows)?;
        if super::mostly_waste(self.values.len(), self.places.len()) {
            self.renumber_values()?;
        }
        Ok(())
    }

    fn drain(self: Box<Self>) -> Result<Rows> {
        let Self { limit, mut places, values, .. } = *self;
        let mut groups = Vec::with_capacity(places.len());
        for (group, places) in (0..).zip(places.chunks(limit)) {
            groups.extend(places.iter().filter(|place| place.value != NO_ROW).map(|_| group));
        }
        places.retain(|place| place.value != NO_ROW);
        let column = |words: Vec<u64>| Arc::new(UInt64Array::from(words)) as ArrayRef;
        Ok(Rows {
            group: Some(groups.into()),
            key: Some(column(places.iter().map(|place| place.key).collect())),
            rank: column(places.iter().map(|place| place.rank).collect()),
            value: values.export(places.iter().map(|place| place.value))?,
            count: None,
        })
    }

    fn size(&self) -> usize {
        bytes_of(&self.worst) + bytes_of(&self.places) + self.values.size()
    }
}
