//! Row indices arranged by group, and sorted within each group.

use arrow::array::ArrayRef;

use crate::aggregate::state_rows::StateRows;
use crate::arrays::code::{Bytes, Code, Words};
use crate::arrays::sort::is_word;

/// Row numbers, group after group.
pub(crate) struct Grouped {
    pub rows: Vec<u32>,
    pub offsets: Vec<i32>,
}

impl Grouped {
    /// A counting sort, which keeps the order of `chosen` within each group.
    pub fn new(rows: &StateRows, chosen: Vec<u32>, groups: usize) -> Self {
        let Some(group_of) = rows.group.as_ref().filter(|_| groups > 1) else {
            let mut offsets = vec![chosen.len() as i32; groups + 1];
            offsets[0] = 0;
            return Self { rows: chosen, offsets };
        };
        let group_of = group_of.values();
        // Each group's cursor starts one place to the right of where its offset ends up.
        let mut offsets = vec![0; groups + 2];
        for &row in &chosen {
            offsets[group_of[row as usize] as usize + 2] += 1;
        }
        for group in 2..offsets.len() {
            offsets[group] += offsets[group - 1];
        }
        let mut sorted = vec![0; chosen.len()];
        for row in chosen {
            let cursor = &mut offsets[group_of[row as usize] as usize + 1];
            sorted[*cursor as usize] = row;
            *cursor += 1;
        }
        offsets.pop();
        Self { rows: sorted, offsets }
    }

    pub fn each(&self) -> impl Iterator<Item = &[u32]> {
        self.offsets.windows(2).map(|ends| &self.rows[ends[0] as usize..ends[1] as usize])
    }

    /// Sorts each group by key, and then by order key.
    pub fn sort_by_key(&mut self, key: &ArrayRef, order_key: &ArrayRef) {
        match (is_word(key), is_word(order_key)) {
            (true, true) => self.sort_each::<Words, Words>(key, order_key),
            (true, false) => self.sort_each::<Words, Bytes>(key, order_key),
            (false, true) => self.sort_each::<Bytes, Words>(key, order_key),
            (false, false) => self.sort_each::<Bytes, Bytes>(key, order_key),
        }
    }

    fn sort_each<K: Code, R: Code>(&mut self, key: &ArrayRef, order_key: &ArrayRef) {
        let (keys, order_keys) = (K::column(key), R::column(order_key));
        for ends in self.offsets.windows(2) {
            let group = &mut self.rows[ends[0] as usize..ends[1] as usize];
            group.sort_by_key(|&row| (K::at(keys, row as usize), R::at(order_keys, row as usize)));
        }
    }
}
