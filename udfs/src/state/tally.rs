//! Each distinct key's count and first row, for all groups in one table.

use arrow::array::ArrayRef;
use datafusion::common::{Result, internal_datafusion_err};

use super::rising::Rising;
use super::values::Values;
use super::{Code, State, bytes_of};
use crate::numbering::{ABSENT, Numbered, Numbering};
use crate::rows::{Layout, Rows, check_capacity, those_that};

pub(super) struct Tally<R: Code> {
    keys: Numbering,
    counts: Counts,
    /// The rank of each key's first row, and its value if the rows have any.
    first: Vec<R::Kept>,
    value: Vec<u32>,
    rising: Rising,
    ranks: R,
    values: Values,
}

/// Half of each count is nearly always zero, and would take as much of the cache as the rest.
#[derive(Default)]
struct Counts {
    low: Vec<u32>,
    carries: Vec<(usize, u64)>,
}

impl Counts {
    #[inline(always)]
    fn add(&mut self, counted: impl Iterator<Item = (usize, u64)>) {
        let low = self.low.as_mut_slice();
        for (number, count) in counted {
            let sum = u64::from(low[number]) + count;
            low[number] = sum as u32;
            if sum > u32::MAX.into() {
                self.carries.push((number, sum >> 32 << 32));
            }
        }
    }

    fn whole(self) -> Vec<u64> {
        let mut counts: Vec<_> = self.low.into_iter().map(u64::from).collect();
        self.carries.into_iter().for_each(|(number, carry)| counts[number] += carry);
        counts
    }
}

fn key_and_groups(rows: &Rows) -> Result<(&ArrayRef, Option<&[u32]>)> {
    let key = rows.key.as_ref().ok_or_else(|| internal_datafusion_err!("a tally has keys"))?;
    Ok((key, rows.groups()))
}

impl<R: Code> Tally<R> {
    pub fn new(layout: &Layout) -> Self {
        Self {
            keys: Numbering::new(layout.key.as_ref().unwrap_or(&layout.rank)),
            counts: Counts::default(),
            first: vec![],
            value: vec![],
            rising: Rising::default(),
            ranks: R::default(),
            values: Values::new(layout),
        }
    }

    /// Counts rows, each given with its key's number.
    #[inline(always)]
    fn count(
        &mut self,
        rows: &Rows,
        numbered: impl Iterator<Item = (usize, usize)> + Clone,
    ) -> Result<()> {
        match rows.count.as_ref().map(|counts| counts.values()) {
            Some(counts) => self.counts.add(numbered.clone().map(|(row, at)| (at, counts[row]))),
            None => self.counts.add(numbered.clone().map(|(_, at)| (at, 1))),
        }
        if !self.rising.goes_on_with(&rows.rank) {
            let ranks = R::column(&rows.rank);
            for (row, number) in numbered {
                let rank = R::at(ranks, row);
                if self.ranks.compare(rank, self.first[number]).is_lt() {
                    self.first[number] = self.ranks.keep(rank);
                    if let Some(value) = self.value.get_mut(number) {
                        *value = self.values.claim(row);
                    }
                }
            }
        }
        self.values.copy_claimed(rows)
    }
}

impl<R: Code> State for Tally<R> {
    fn absorb(&mut self, rows: &Rows, _: usize) -> Result<()> {
        check_capacity(self.first.len() + rows.len())?;
        let (key, groups) = key_and_groups(rows)?;
        let Numbered { numbers, firsts } = self.keys.number(key, groups);
        let ranks = R::column(&rows.rank);
        self.first.extend(firsts.iter().map(|&row| self.ranks.keep(R::at(ranks, row as usize))));
        if rows.value.is_some() {
            self.value.extend(self.values.claim_all(&firsts));
        }
        self.counts.low.resize(self.first.len(), 0);
        self.count(rows, numbers.iter().map(|&number| number as usize).enumerate())
    }

    fn absorb_known(&mut self, rows: &Rows) -> Result<Rows> {
        let (key, groups) = key_and_groups(rows)?;
        let numbers = self.keys.look_up(key, groups);
        let known = those_that(numbers.iter().map(|&number| number != ABSENT));
        self.count(rows, known.iter().map(|&row| (row as usize, numbers[row as usize] as usize)))?;
        rows.take(those_that(numbers.iter().map(|&number| number == ABSENT)))
    }

    fn drain(self: Box<Self>) -> Result<Rows> {
        let (key, group) = self.keys.finish();
        Ok(Rows {
            group,
            key: Some(key),
            rank: self.ranks.export(self.first.into_iter()),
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
        own + self.keys.size() + self.ranks.size() + self.values.size()
    }

    fn distinct(&self) -> usize {
        self.first.len()
    }

    fn met_old_keys(&self) -> bool {
        self.keys.met_old_keys()
    }

    fn is_mostly_waste(&self) -> bool {
        super::mostly_waste(self.values.len(), self.first.len())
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
