//! The values of the rows that a state keeps. They are only ever copied, so one path serves all
//! types.

use std::ops::Range;

use arrow::array::{ArrayRef, UInt32Array, new_empty_array};
use arrow::compute::{concat, take};
use datafusion::common::Result;

use crate::aggregate::state_rows::{StateRows, StateSchema, check_capacity};
use crate::arrays::canonical::detach;

/// A slot that no value has.
pub(super) const NO_ROW: u32 = u32::MAX;

pub(super) struct Values {
    /// Empty if the rows have no value column.
    chunks: Vec<ArrayRef>,
    /// Rows of the current batch that are yet to be copied.
    claimed: Vec<u32>,
    len: usize,
    size: usize,
}

impl Values {
    pub fn new(schema: &StateSchema) -> Self {
        let chunks = schema.value.iter().map(new_empty_array).collect();
        Self { chunks, claimed: vec![], len: 0, size: 0 }
    }

    /// Marks a row of the current batch to be copied, and returns the slot that its value will
    /// have.
    #[inline]
    pub fn claim(&mut self, row: usize) -> u32 {
        self.claimed.push(row as u32);
        (self.len + self.claimed.len() - 1) as u32
    }

    pub fn claim_all(&mut self, rows: &[u32]) -> Range<u32> {
        let first = self.len + self.claimed.len();
        self.claimed.extend_from_slice(rows);
        first as u32..(first + rows.len()) as u32
    }

    /// Copies what was claimed from this batch.
    pub fn copy_claimed(&mut self, rows: &StateRows) -> Result<()> {
        self.len += self.claimed.len();
        if let Some(values) = rows.value.as_ref().filter(|_| !self.claimed.is_empty()) {
            let claimed = UInt32Array::from(self.claimed.clone());
            let chunk = detach(&take(values, &claimed, None)?)?;
            self.size += chunk.get_array_memory_size();
            self.chunks.push(chunk);
        }
        self.claimed.clear();
        check_capacity(self.len)
    }

    /// How many values it holds, wanted or not.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// Keeps only the values in these slots, which become 0, 1 and so on.
    pub fn retain(&mut self, slots: Vec<u32>) -> Result<()> {
        self.len = slots.len();
        let kept = self.remove(slots)?.as_ref().map(detach).transpose()?;
        self.size = kept.iter().map(|kept| kept.get_array_memory_size()).sum();
        self.chunks.extend(kept);
        Ok(())
    }

    pub fn export(mut self, slots: impl Iterator<Item = u32>) -> Result<Option<ArrayRef>> {
        self.remove(slots.collect())
    }

    fn remove(&mut self, slots: Vec<u32>) -> Result<Option<ArrayRef>> {
        if self.chunks.is_empty() {
            return Ok(None);
        }
        let all = concat(&self.chunks.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
        self.chunks.clear();
        Ok(Some(take(&all, &UInt32Array::from(slots), None)?))
    }
}
