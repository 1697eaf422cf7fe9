//! Each group's least key, and every row that has it. Descending keys are encoded in reverse.

use std::cmp::Ordering;

use datafusion::common::Result;

use super::values::Values;
use super::{Code, State, bytes_of};
use crate::rows::{Layout, Rows};

pub(super) struct Extremes<K: Code, R: Code> {
    /// Apart from all else, since most rows are rejected on this alone.
    least: Vec<K::Kept>,
    ties: Vec<Ties>,
    /// Every row that once led its group. A row's value has the same number as the row.
    log: Vec<Entry<R>>,
    live: usize,
    keys: K,
    ranks: R,
    values: Values,
}

/// The rows that tie for a group's least key: all of its rows in the log from `first` on.
#[derive(Clone, Copy, Default)]
struct Ties {
    first: u32,
    count: u32,
}

struct Entry<R: Code> {
    rank: R::Kept,
    group: u32,
}

impl<K: Code, R: Code> Extremes<K, R> {
    pub fn new(layout: &Layout) -> Self {
        Self {
            least: vec![],
            ties: vec![],
            log: vec![],
            live: 0,
            keys: K::default(),
            ranks: R::default(),
            values: Values::new(layout),
        }
    }
}

impl<K: Code, R: Code> State for Extremes<K, R> {
    fn absorb(&mut self, rows: &Rows, groups: usize) -> Result<()> {
        self.least.resize(groups.max(self.least.len()), K::LAST);
        self.ties.resize(self.least.len(), Ties::default());
        let keys = K::column(rows.key.as_ref().unwrap_or(&rows.rank));
        let ranks = R::column(&rows.rank);
        for row in super::contenders(rows, &self.keys, keys, &self.least) {
            let (row, group) = (row as usize, rows.group(row as usize));
            let key = K::at(keys, row);
            let ties = &mut self.ties[group];
            match self.keys.compare(key, self.least[group]) {
                Ordering::Greater => continue,
                Ordering::Equal => {}
                Ordering::Less => {
                    self.least[group] = self.keys.keep(key);
                    self.live -= ties.count as usize;
                    *ties = Ties { first: self.log.len() as u32, count: 0 };
                }
            }
            ties.count += 1;
            self.live += 1;
            self.log.push(Entry { rank: self.ranks.keep(R::at(ranks, row)), group: group as u32 });
            self.values.claim(row);
        }
        self.values.copy_claimed(rows)
    }

    fn drain(self: Box<Self>) -> Result<Rows> {
        let leads = |&row: &u32| row >= self.ties[self.log[row as usize].group as usize].first;
        let live: Vec<u32> = (0..self.log.len() as u32).filter(leads).collect();
        let entries = || live.iter().map(|&row| &self.log[row as usize]);
        let keys = entries().map(|entry| self.least[entry.group as usize]);
        Ok(Rows {
            group: Some(entries().map(|entry| entry.group).collect::<Vec<_>>().into()),
            key: Some(self.keys.export(keys)),
            rank: self.ranks.export(entries().map(|entry| entry.rank)),
            value: self.values.export(live.iter().copied())?,
            count: None,
        })
    }

    fn size(&self) -> usize {
        let own = bytes_of(&self.least) + bytes_of(&self.ties) + bytes_of(&self.log);
        own + self.keys.size() + self.ranks.size() + self.values.size()
    }

    fn is_mostly_waste(&self) -> bool {
        super::mostly_waste(self.log.len(), self.live.max(self.least.len()))
    }
}
