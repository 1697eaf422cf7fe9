//! The positions of the rows that a second scan is to read.

use std::ops::Range;

use arrow::buffer::{BooleanBuffer, ScalarBuffer};

use crate::formats::selection::offsets;

#[derive(Debug, Clone)]
pub(crate) enum Positions {
    /// In ascending order, each once.
    Sorted(ScalarBuffer<u64>),
    /// A bit for each position from 0. Those beyond its end are not wanted.
    Bitmap(BooleanBuffer),
}

impl Positions {
    /// The least that is in the range.
    pub(super) fn first_in(&self, Range { start, end }: Range<u64>) -> Option<u64> {
        match self {
            Self::Sorted(all) => {
                all.get(all.partition_point(|&it| it < start)).copied().filter(|&it| it < end)
            }
            Self::Bitmap(all) => {
                bits_in(all, start..end).set_indices().next().map(|at| start + at as u64)
            }
        }
    }

    /// Those that are in `range`, counted from its start.
    pub(super) fn offsets_in(&self, range: Range<u64>) -> Vec<u32> {
        match self {
            Self::Sorted(all) => {
                let rest = &all[all.partition_point(|&it| it < range.start)..];
                let within = &rest[..rest.partition_point(|&it| it < range.end)];
                within.iter().map(|it| (it - range.start) as u32).collect()
            }
            Self::Bitmap(all) => offsets(&bits_in(all, range)),
        }
    }
}

fn bits_in(all: &BooleanBuffer, range: Range<u64>) -> BooleanBuffer {
    let [start, end] = [range.start, range.end].map(|at| at.min(all.len() as u64) as usize);
    all.slice(start, end - start)
}
