//! Each group's least row by key and then order key: a top-n of one, which needs no heap.

use datafusion::common::Result;

use super::interface::{State, is_mostly_dead, within_bounds};
use super::values::{NO_ROW, Values};
use crate::aggregate::state_rows::{StateRows, StateSchema};
use crate::arrays::code::Code;
use crate::arrays::memory::bytes_of;
use crate::arrays::selection::selection_vector;
use crate::arrays::sortedness::Sortedness;

pub(super) struct TopOne<K: Code, R: Code> {
    /// Without a key, the order key serves as one, and the `order_key` vector stays empty.
    keyed: bool,
    least: Vec<K::Kept>,
    value: Vec<u32>,
    order_key: Vec<R::Kept>,
    sortedness: Sortedness,
    /// While groups get their first rows in the order of their ids: the id of the next group to get
    /// one.
    next_group: Option<u32>,
    keys: K,
    order_keys: R,
    values: Values,
}

impl<K: Code, R: Code> TopOne<K, R> {
    pub fn new(schema: &StateSchema) -> Self {
        Self {
            keyed: schema.key.is_some(),
            least: vec![],
            value: vec![],
            order_key: vec![],
            sortedness: Sortedness::default(),
            next_group: Some(0),
            keys: K::default(),
            order_keys: R::default(),
            values: Values::new(schema),
        }
    }

    /// The first row of each group that has none yet.
    fn firsts(&mut self, groups: &[u32]) -> Vec<u32> {
        // Any slot will do to mark a group as taken, until its row has its own.
        let slots = self.value.as_mut_slice();
        selection_vector(groups.iter().map(|&group| {
            let slot = &mut slots[group as usize];
            let is_free = *slot == NO_ROW;
            *slot -= u32::from(is_free);
            is_free
        }))
    }

    /// As [`Self::firsts`] without touching any group, which works while groups get their first
    /// rows in the order of their ids. They do unless rows were filtered out.
    fn firsts_in_id_order(&mut self, groups: &[u32]) -> Option<Vec<u32>> {
        let (mut next, mut skipped) = (self.next_group.take()?, 0);
        let firsts = selection_vector(groups.iter().map(|&group| {
            let is_next = group == next;
            skipped |= u32::from(group > next);
            next += u32::from(is_next);
            is_next
        }));
        self.next_group = (skipped == 0).then_some(next);
        self.next_group.and(Some(firsts))
    }
}

impl<K: Code, R: Code> State for TopOne<K, R> {
    fn absorb(&mut self, rows: &StateRows, groups: usize) -> Result<()> {
        let groups = groups.max(self.least.len());
        self.least.resize(groups, K::LAST);
        self.value.resize(groups, NO_ROW);
        self.order_key.resize(if self.keyed { groups } else { 0 }, R::LAST);
        let keys = K::column(rows.key.as_ref().unwrap_or(&rows.order_key));
        let order_keys = R::column(&rows.order_key);
        if !self.keyed && self.sortedness.stays_sorted(&rows.order_key) {
            let of_row = rows.groups().unwrap_or(&[0]);
            let firsts = self.firsts_in_id_order(of_row).unwrap_or_else(|| self.firsts(of_row));
            for (&row, slot) in firsts.iter().zip(self.values.claim_all(&firsts)) {
                let group = rows.group(row as usize);
                self.least[group] = self.keys.keep(K::at(keys, row as usize));
                self.value[group] = slot;
            }
            return self.values.copy_claimed(rows);
        }
        self.next_group = None;
        for row in within_bounds(rows, &self.keys, keys, &self.least) {
            let (row, group) = (row as usize, rows.group(row as usize));
            let (key, order_key) = (K::at(keys, row), R::at(order_keys, row));
            let order = self.keys.compare(key, self.least[group]);
            let wins_tie = || {
                self.value[group] == NO_ROW
                    || self
                        .order_key
                        .get(group)
                        .is_some_and(|&best| self.order_keys.compare(order_key, best).is_lt())
            };
            if order.is_lt() || (order.is_eq() && wins_tie()) {
                self.least[group] = self.keys.keep(key);
                self.value[group] = self.values.claim(row);
                if let Some(best) = self.order_key.get_mut(group) {
                    *best = self.order_keys.keep(order_key);
                }
            }
        }
        self.values.copy_claimed(rows)
    }

    fn drain(self: Box<Self>) -> Result<StateRows> {
        let mut groups: Vec<_> = (0..self.value.len() as u32).collect();
        groups.retain(|&group| self.value[group as usize] != NO_ROW);
        let each = || groups.iter().map(|&group| group as usize);
        let least = self.keys.export(each().map(|group| self.least[group]));
        let (key, order_key) = match self.keyed {
            true => {
                (Some(least), self.order_keys.export(each().map(|group| self.order_key[group])))
            }
            false => (None, least),
        };
        let value = self.values.export(each().map(|group| self.value[group]))?;
        Ok(StateRows { group: Some(groups.into()), key, order_key, value, count: None })
    }

    fn size(&self) -> usize {
        let own = bytes_of(&self.least) + bytes_of(&self.value) + bytes_of(&self.order_key);
        own + self.keys.size() + self.order_keys.size() + self.values.size()
    }

    fn needs_compaction(&self) -> bool {
        is_mostly_dead(self.values.len(), self.least.len())
    }
}
