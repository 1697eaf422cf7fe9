//! The positions of the rows that a second scan is to read.

use std::ops::Range;

use arrow::buffer::BooleanBuffer;

use crate::formats::selection::offsets;

/// A bit for each position from 0. Those beyond its end are not wanted.
#[derive(Debug, Clone)]
pub(crate) struct Positions(pub BooleanBuffer);

impl Positions {
    /// The least that is in the range.
    pub(super) fn first_in(&self, range: Range<u64>) -> Option<u64> {
        let start = range.start;
        self.bits_in(range).set_indices().next().map(|at| start + at as u64)
    }

    /// Those that are in `range`, counted from its start.
    pub(super) fn offsets_in(&self, range: Range<u64>) -> Vec<u32> {
        offsets(&self.bits_in(range))
    }

    fn bits_in(&self, range: Range<u64>) -> BooleanBuffer {
        let [start, end] = [range.start, range.end].map(|at| at.min(self.0.len() as u64) as usize);
        self.0.slice(start, end - start)
    }
}
