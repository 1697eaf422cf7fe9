//! Each group's least key, and every row that has it. Descending keys are encoded in reverse.

use datafusion::common::Result;

use super::values::Values;
use super::{Code, State, bytes_of, mostly_waste};
use crate::rows::{Layout, Rows, those_that};

pub(super) struct Extremes<K: Code, R: Code> {
    /// Apart from all else, since most rows are rejected on this alone.
    least: Vec<K::Kept>,
    /// Every row that once led its group. A row's value has the same number as the row.
    log: Vec<Entry<K::Kept, R::Kept>>,
    /// How many of those still led when they were last counted, and how many there were then.
    leading: usize,
    counted: usize,
    keys: K,
    ranks: R,
    values: Values,
}

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Entry<K, R> {
    key: K,
    rank: R,
    group: u32,
}

impl<K: Code, R: Code> Extremes<K, R> {
    pub fn new(layout: &Layout) -> Self {
        Self {
            least: vec![],
            log: vec![],
            leading: 0,
            counted: 0,
            keys: K::default(),
            ranks: R::default(),
            values: Values::new(layout),
        }
    }

    /// Whether each row of the log still leads.
    fn leads(&self) -> impl Iterator<Item = bool> {
        self.log.iter().map(|&Entry { key, group, .. }| key == self.least[group as usize])
    }
}

impl<K: Code, R: Code> State for Extremes<K, R> {
    fn absorb(&mut self, rows: &Rows, groups: usize) -> Result<()> {
        self.least.resize(groups.max(self.least.len()), K::LAST);
        let keys = K::column(rows.key.as_ref().unwrap_or(&rows.rank));
        let ranks = R::column(&rows.rank);
        for row in super::contenders(rows, &self.keys, keys, &self.least) {
            let (row, group) = (row as usize, rows.group(row as usize));
            let (key, least) = (K::at(keys, row), &mut self.least[group]);
            if self.keys.compare(key, *least).is_le() {
                *least = self.keys.keep_unless_equal(key, *least);
                let rank = self.ranks.keep(R::at(ranks, row));
                self.log.push(Entry { key: *least, rank, group: group as u32 });
                self.values.claim(row);
            }
        }
        if mostly_waste(self.log.len(), self.counted.max(self.least.len() * 3 / 2)) {
            (self.leading, self.counted) = (self.leads().filter(|&it| it).count(), self.log.len());
        }
        self.values.copy_claimed(rows)
    }

    fn drain(self: Box<Self>) -> Result<Rows> {
        let live = those_that(self.leads());
        let entries = || live.iter().map(|&row| self.log[row as usize]);
        Ok(Rows {
            group: Some(entries().map(|entry| entry.group).collect::<Vec<_>>().into()),
            key: Some(self.keys.export(entries().map(|entry| entry.key))),
            rank: self.ranks.export(entries().map(|entry| entry.rank)),
            value: self.values.export(live.iter().copied())?,
            count: None,
        })
    }

    fn size(&self) -> usize {
        let own = bytes_of(&self.least) + bytes_of(&self.log);
        own + self.keys.size() + self.ranks.size() + self.values.size()
    }

    fn is_mostly_waste(&self) -> bool {
        mostly_waste(self.counted, self.leading)
    }
}
