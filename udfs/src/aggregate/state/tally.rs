//! Each distinct key's count and first row, for all groups in one table.

use arrow::array::ArrayRef;
use datafusion::common::{Result, internal_datafusion_err};

use super::interface::{State, is_mostly_dead};
use super::values::Values;
use crate::aggregate::interner::{ABSENT, Interned, KeyInterner};
use crate::aggregate::state_rows::{StateRows, StateSchema, check_capacity};
use crate::arrays::code::Code;
use crate::arrays::memory::bytes_of;
use crate::arrays::selection::selection_vector;
use crate::arrays::sortedness::Sortedness;

pub(super) struct Tally<R: Code> {
    keys: KeyInterner,
    counts: Counts,
    /// The order key of each key's first row, and its value if the rows have any.
    first: Vec<R::Kept>,
    value: Vec<u32>,
    sortedness: Sortedness,
    order_keys: R,
    values: Values,
}

/// 64-bit counts stored as their low 32 bits, which halves their use of the cache. The rare
/// overflows are listed apart.
#[derive(Default)]
struct Counts {
    low: Vec<u32>,
    carries: Vec<(usize, u64)>,
}

impl Counts {
    #[inline(always)]
    fn add(&mut self, counted: impl Iterator<Item = (usize, u64)>) {
        let low = self.low.as_mut_slice();
        for (id, count) in counted {
            let sum = u64::from(low[id]) + count;
            low[id] = sum as u32;
            if sum > u32::MAX.into() {
                self.carries.push((id, sum >> 32 << 32));
            }
        }
    }

    fn whole(self) -> Vec<u64> {
        let mut counts: Vec<_> = self.low.into_iter().map(u64::from).collect();
        self.carries.into_iter().for_each(|(id, carry)| counts[id] += carry);
        counts
    }
}

fn key_and_groups(rows: &StateRows) -> Result<(&ArrayRef, Option<&[u32]>)> {
    let key = rows.key.as_ref().ok_or_else(|| internal_datafusion_err!("a tally has keys"))?;
    Ok((key, rows.groups()))
}

impl<R: Code> Tally<R> {
    pub fn new(schema: &StateSchema) -> Self {
        Self {
            keys: KeyInterner::new(schema.key.as_ref().unwrap_or(&schema.order_key)),
            counts: Counts::default(),
            first: vec![],
            value: vec![],
            sortedness: Sortedness::default(),
            order_keys: R::default(),
            values: Values::new(schema),
        }
    }

    /// Counts rows, each given with its key's id.
    #[inline(always)]
    fn count(
        &mut self,
        rows: &StateRows,
        with_ids: impl Iterator<Item = (usize, usize)> + Clone,
    ) -> Result<()> {
        match rows.count.as_ref().map(|counts| counts.values()) {
            Some(counts) => self.counts.add(with_ids.clone().map(|(row, at)| (at, counts[row]))),
            None => self.counts.add(with_ids.clone().map(|(_, at)| (at, 1))),
        }
        if !self.sortedness.stays_sorted(&rows.order_key) {
            let order_keys = R::column(&rows.order_key);
            for (row, id) in with_ids {
                let order_key = R::at(order_keys, row);
                if self.order_keys.compare(order_key, self.first[id]).is_lt() {
                    self.first[id] = self.order_keys.keep(order_key);
                    if let Some(value) = self.value.get_mut(id) {
                        *value = self.values.claim(row);
                    }
                }
            }
        }
        self.values.copy_claimed(rows)
    }
}

impl<R: Code> State for Tally<R> {
    fn absorb(&mut self, rows: &StateRows, _: usize) -> Result<()> {
        check_capacity(self.first.len() + rows.len())?;
        let runs = rows.runs()?;
        let rows = runs.as_ref().unwrap_or(rows);
        let (key, groups) = key_and_groups(rows)?;
        let Interned { ids, firsts } = self.keys.intern(key, groups);
        let order_keys = R::column(&rows.order_key);
        self.first.extend(
            firsts.iter().map(|&row| self.order_keys.keep(R::at(order_keys, row as usize))),
        );
        if rows.value.is_some() {
            self.value.extend(self.values.claim_all(&firsts));
        }
        self.counts.low.resize(self.first.len(), 0);
        self.count(rows, ids.iter().map(|&id| id as usize).enumerate())
    }

    fn absorb_known(&mut self, rows: &StateRows) -> Result<StateRows> {
        let (key, groups) = key_and_groups(rows)?;
        let ids = self.keys.look_up(key, groups);
        let known = selection_vector(ids.iter().map(|&id| id != ABSENT));
        self.count(rows, known.iter().map(|&row| (row as usize, ids[row as usize] as usize)))?;
        rows.take(selection_vector(ids.iter().map(|&id| id == ABSENT)))
    }

    fn drain(self: Box<Self>) -> Result<StateRows> {
        let (key, group) = self.keys.finish();
        Ok(StateRows {
            group,
            key: Some(key),
            order_key: self.order_keys.export(self.first.into_iter()),
            count: Some(self.counts.whole().into()),
            value: self.values.export(self.value.into_iter())?,
        })
    }

    fn expect_keys(&mut self, keys: usize) {
        self.keys.expect(keys);
        self.first.reserve(keys);
        self.counts.low.reserve(keys);
    }

    fn size(&self) -> usize {
        let own = bytes_of(&self.counts.low) + bytes_of(&self.first) + bytes_of(&self.value);
        own + self.keys.size() + self.order_keys.size() + self.values.size()
    }

    fn distinct(&self) -> usize {
        self.first.len()
    }

    fn saw_earlier_keys(&self) -> bool {
        self.keys.saw_earlier_keys()
    }

    fn needs_compaction(&self) -> bool {
        is_mostly_dead(self.values.len(), self.first.len())
    }
}

#[cfg(test)]
mod tests {
    use super::Counts;

    #[test]
    fn counts_go_beyond_32_bits() {
        let mut counts = Counts { low: vec![0; 2], carries: vec![] };
        counts.add([(0, u32::MAX.into()), (1, 5), (0, 2), (0, 1 << 40)].into_iter());
        assert_eq!(counts.whole(), [(1 << 40) + (1 << 32) + 1, 5]);
    }
}
