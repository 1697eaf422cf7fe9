//! Each group's least key, and every row that has it. Descending keys are encoded in reverse.

use datafusion::common::Result;

use super::interface::{State, is_mostly_dead, within_bounds};
use super::values::Values;
use crate::aggregate::state_rows::{StateRows, StateSchema};
use crate::arrays::code::Code;
use crate::arrays::memory::bytes_of;
use crate::arrays::selection::selection_vector;

pub(super) struct Extremes<K: Code, R: Code> {
    /// Stored on its own to stay in cache, since most rows are rejected on this alone.
    least: Vec<K::Kept>,
    /// Every row that had its group's least key when it arrived. A row's value has the same index
    /// as the row.
    log: Vec<Entry<K::Kept, R::Kept>>,
    /// How many rows of the log were live when they were last counted, and the length of the log
    /// then.
    live: usize,
    counted: usize,
    keys: K,
    order_keys: R,
    values: Values,
}

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Entry<K, R> {
    key: K,
    order_key: R,
    group: u32,
}

impl<K: Code, R: Code> Extremes<K, R> {
    pub fn new(schema: &StateSchema) -> Self {
        Self {
            least: vec![],
            log: vec![],
            live: 0,
            counted: 0,
            keys: K::default(),
            order_keys: R::default(),
            values: Values::new(schema),
        }
    }

    /// Whether each row of the log still has its group's least key.
    fn is_live(&self) -> impl Iterator<Item = bool> {
        self.log.iter().map(|&Entry { key, group, .. }| key == self.least[group as usize])
    }
}

impl<K: Code, R: Code> State for Extremes<K, R> {
    fn absorb(&mut self, rows: &StateRows, groups: usize) -> Result<()> {
        self.least.resize(groups.max(self.least.len()), K::LAST);
        let keys = K::column(rows.key.as_ref().unwrap_or(&rows.order_key));
        let order_keys = R::column(&rows.order_key);
        for row in within_bounds(rows, &self.keys, keys, &self.least) {
            let (row, group) = (row as usize, rows.group(row as usize));
            let (key, least) = (K::at(keys, row), &mut self.least[group]);
            if self.keys.compare(key, *least).is_le() {
                *least = self.keys.keep_unless_equal(key, *least);
                let order_key = self.order_keys.keep(R::at(order_keys, row));
                self.log.push(Entry { key: *least, order_key, group: group as u32 });
                self.values.claim(row);
            }
        }
        // Counting reads the whole log, so it waits until the log has doubled and has three rows a
        // group.
        if is_mostly_dead(self.log.len(), self.counted.max(self.least.len() * 3 / 2)) {
            (self.live, self.counted) = (self.is_live().filter(|&it| it).count(), self.log.len());
        }
        self.values.copy_claimed(rows)
    }

    fn drain(self: Box<Self>) -> Result<StateRows> {
        let live = selection_vector(self.is_live());
        let entries = || live.iter().map(|&row| self.log[row as usize]);
        Ok(StateRows {
            group: Some(entries().map(|entry| entry.group).collect::<Vec<_>>().into()),
            key: Some(self.keys.export(entries().map(|entry| entry.key))),
            order_key: self.order_keys.export(entries().map(|entry| entry.order_key)),
            value: self.values.export(live.iter().copied())?,
            count: None,
        })
    }

    fn size(&self) -> usize {
        let own = bytes_of(&self.least) + bytes_of(&self.log);
        own + self.keys.size() + self.order_keys.size() + self.values.size()
    }

    fn needs_compaction(&self) -> bool {
        is_mostly_dead(self.counted, self.live)
    }
}
