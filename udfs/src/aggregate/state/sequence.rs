//! Every row, as it came.

use arrow::array::ArrayRef;
use datafusion::common::Result;

use super::interface::State;
use crate::aggregate::state_rows::{StateRows, StateSchema, check_capacity};
use crate::arrays::sortedness::Sortedness;
use crate::arrays::words::{fits, narrow, widen};

pub(super) struct Sequence {
    parts: Vec<StateRows>,
    rows: usize,
    size: usize,
    sortedness: Sortedness,
    is_in_order: bool,
}

impl Sequence {
    pub fn new(schema: &StateSchema) -> Self {
        let (parts, sortedness) = (vec![schema.no_rows()], Sortedness::default());
        Self { parts, rows: 0, size: 0, sortedness, is_in_order: true }
    }
}

impl State for Sequence {
    fn absorb(&mut self, rows: &StateRows, _: usize) -> Result<()> {
        let part = rows.owned()?;
        self.is_in_order = self.is_in_order && self.sortedness.stays_sorted(&part.order_key);
        self.rows += part.len();
        self.size += part.size();
        self.parts.push(part);
        Ok(())
    }

    fn drain(self: Box<Self>) -> Result<StateRows> {
        StateRows::concat(&self.parts)
    }

    /// A counting sort of the values themselves, which touches a third of the memory that sorting
    /// the rows' indices does.
    fn lists(&self, groups: usize) -> Result<Option<(ArrayRef, Vec<i32>)>> {
        let is_plain = |value: &&ArrayRef| fits(value.data_type()) && value.null_count() == 0;
        let values = self.parts.iter().map(|part| part.value.as_ref().filter(is_plain));
        let Some(values) = values.collect::<Option<Vec<_>>>().filter(|_| self.is_in_order) else {
            return Ok(None);
        };
        check_capacity(self.rows)?;
        // Each group's cursor starts one place to the right of where its offset ends up.
        let mut offsets = vec![0; groups + 2];
        for part in &self.parts {
            match part.groups() {
                Some(groups) => groups.iter().for_each(|&group| offsets[group as usize + 2] += 1),
                None if part.is_empty() => {}
                None => offsets[2] += part.len() as i32,
            }
        }
        for group in 2..offsets.len() {
            offsets[group] += offsets[group - 1];
        }
        let (mut sorted, cursors) = (vec![0; self.rows], &mut offsets[1..]);
        for (part, words) in self.parts.iter().zip(values.iter().map(|value| widen(value))) {
            let Some(groups) = part.groups() else {
                sorted[cursors[0] as usize..][..words.len()].copy_from_slice(&words);
                cursors[0] += words.len() as i32;
                continue;
            };
            for (&group, &word) in groups.iter().zip(words.iter()) {
                let cursor = &mut cursors[group as usize];
                sorted[std::mem::replace(cursor, *cursor + 1) as usize] = word;
            }
        }
        offsets.pop();
        Ok(Some((narrow(sorted.into(), None, values[0].data_type().clone())?, offsets)))
    }

    fn distinct(&self) -> usize {
        self.rows
    }

    fn size(&self) -> usize {
        self.size
    }
}
