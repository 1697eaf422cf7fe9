//! Each group's least row by key and then rank: a top-n of one, which needs no heap.

use datafusion::common::Result;

use super::rising::Rising;
use super::values::{NO_ROW, Values};
use super::{Code, State, bytes_of};
use crate::rows::{Layout, Rows, those_that};

pub(super) struct Best<K: Code, R: Code> {
    /// Without a key, the rank serves as one, and the list of ranks stays empty.
    keyed: bool,
    least: Vec<K::Kept>,
    value: Vec<u32>,
    rank: Vec<R::Kept>,
    rising: Rising,
    /// How many groups have a row, while those are the first ones.
    taken_in_turn: Option<u32>,
    keys: K,
    ranks: R,
    values: Values,
}

impl<K: Code, R: Code> Best<K, R> {
    pub fn new(layout: &Layout) -> Self {
        Self {
            keyed: layout.key.is_some(),
            least: vec![],
            value: vec![],
            rank: vec![],
            rising: Rising::default(),
            taken_in_turn: Some(0),
            keys: K::default(),
            ranks: R::default(),
            values: Values::new(layout),
        }
    }

    /// The first row of each group that has none yet.
    fn firsts(&mut self, groups: &[u32]) -> Vec<u32> {
        // Any slot will do to mark a group as taken, until its row has its own.
        let slots = self.value.as_mut_slice();
        those_that(groups.iter().map(|&group| {
            let slot = &mut slots[group as usize];
            let is_free = *slot == NO_ROW;
            *slot -= u32::from(is_free);
            is_free
        }))
    }

    /// The same with no look at the groups, if they get their first rows in the order of their
    /// numbers. So they do unless rows were filtered out.
    fn firsts_in_turn(&mut self, groups: &[u32]) -> Option<Vec<u32>> {
        let (mut next, mut skipped) = (self.taken_in_turn.take()?, 0);
        let firsts = those_that(groups.iter().map(|&group| {
            let is_next = group == next;
            skipped |= u32::from(group > next);
            next += u32::from(is_next);
            is_next
        }));
        self.taken_in_turn = (skipped == 0).then_some(next);
        self.taken_in_turn.and(Some(firsts))
    }
}

impl<K: Code, R: Code> State for Best<K, R> {
    fn absorb(&mut self, rows: &Rows, groups: usize) -> Result<()> {
        let groups = groups.max(self.least.len());
        self.least.resize(groups, K::LAST);
        self.value.resize(groups, NO_ROW);
        self.rank.resize(if self.keyed { groups } else { 0 }, R::LAST);
        let keys = K::column(rows.key.as_ref().unwrap_or(&rows.rank));
        let ranks = R::column(&rows.rank);
        if !self.keyed && self.rising.goes_on_with(&rows.rank) {
            let of_row = rows.groups().unwrap_or(&[0]);
            let firsts = self.firsts_in_turn(of_row).unwrap_or_else(|| self.firsts(of_row));
            for (&row, slot) in firsts.iter().zip(self.values.claim_all(&firsts)) {
                let group = rows.group(row as usize);
                self.least[group] = self.keys.keep(K::at(keys, row as usize));
                self.value[group] = slot;
            }
            return self.values.copy_claimed(rows);
        }
        self.taken_in_turn = None;
        for row in super::contenders(rows, &self.keys, keys, &self.least) {
            let (row, group) = (row as usize, rows.group(row as usize));
            let (key, rank) = (K::at(keys, row), R::at(ranks, row));
            let order = self.keys.compare(key, self.least[group]);
            let wins_tie = || {
                self.value[group] == NO_ROW
                    || self
                        .rank
                        .get(group)
                        .is_some_and(|&best| self.ranks.compare(rank, best).is_lt())
            };
            if order.is_lt() || (order.is_eq() && wins_tie()) {
                self.least[group] = self.keys.keep(key);
                self.value[group] = self.values.claim(row);
                if let Some(best) = self.rank.get_mut(group) {
                    *best = self.ranks.keep(rank);
                }
            }
        }
        self.values.copy_claimed(rows)
    }

    fn drain(self: Box<Self>) -> Result<Rows> {
        let mut groups: Vec<_> = (0..self.value.len() as u32).collect();
        groups.retain(|&group| self.value[group as usize] != NO_ROW);
        let each = || groups.iter().map(|&group| group as usize);
        let least = self.keys.export(each().map(|group| self.least[group]));
        let (key, rank) = match self.keyed {
            true => (Some(least), self.ranks.export(each().map(|group| self.rank[group]))),
            false => (None, least),
        };
        let value = self.values.export(each().map(|group| self.value[group]))?;
        Ok(Rows { group: Some(groups.into()), key, rank, value, count: None })
    }

    fn size(&self) -> usize {
        let own = bytes_of(&self.least) + bytes_of(&self.value) + bytes_of(&self.rank);
        own + self.keys.size() + self.ranks.size() + self.values.size()
    }

    fn is_mostly_waste(&self) -> bool {
        super::mostly_waste(self.values.len(), self.least.len())
    }
}
