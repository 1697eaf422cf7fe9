//! The two-stack method, for aggregates whose state is a few numbers.
//!
//! The frame is an older part and a newer one. The newer has one running summary. The older has a
//! summary of each of its suffixes, so that dropping its first row is a pop. When it runs out, the
//! newer part takes its place. Each row is thus combined twice, and nothing is ever subtracted.

use std::collections::VecDeque;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, ScalarValue};

use super::interface::Frame;
use crate::aggregate::summary::Summary;
use crate::arrays::canonical::cast;

/// A frame of up to this many rows is summed from left to right. That costs little more, and rounds
/// as a reader who checks it by hand would.
const SHORT_FRAME_ROWS: usize = 16;

#[derive(Debug)]
pub(in crate::aggregate) struct TwoStacks<S> {
    rows: VecDeque<S>,
    /// The summaries of the older part's suffixes, the longest last.
    older: Vec<S>,
    newer: S,
    finalizer: fn(S) -> ScalarValue,
}

impl<S: Summary> TwoStacks<S> {
    pub fn new(finalizer: fn(S) -> ScalarValue) -> Self {
        Self { rows: VecDeque::new(), older: vec![], newer: S::default(), finalizer }
    }
}

impl<S: Summary> Frame for TwoStacks<S> {
    fn push(&mut self, rows: &[ArrayRef]) -> Result<()> {
        let first = cast(&rows[0], &DataType::Float64)?;
        let last = cast(&rows[rows.len() - 1], &DataType::Float64)?;
        let pairs =
            first.as_primitive::<Float64Type>().iter().zip(last.as_primitive::<Float64Type>());
        for (first, last) in pairs {
            let row = first.zip(last).map_or_else(S::default, |(a, b)| S::of_row(a, b));
            self.rows.push_back(row);
            self.newer = self.newer.followed_by(row);
        }
        Ok(())
    }

    fn pop(&mut self, rows: &[ArrayRef]) -> Result<()> {
        for _ in 0..rows[0].len() {
            if self.older.is_empty() {
                let mut suffix = S::default();
                self.older.extend(self.rows.iter().rev().map(|row| {
                    suffix = row.followed_by(suffix);
                    suffix
                }));
                self.newer = S::default();
            }
            self.older.pop();
            self.rows.pop_front();
        }
        Ok(())
    }

    fn answer(&mut self) -> Result<ScalarValue> {
        Ok((self.finalizer)(if self.rows.len() <= SHORT_FRAME_ROWS {
            self.rows.iter().copied().fold(S::default(), S::followed_by)
        } else {
            self.older.last().copied().unwrap_or_default().followed_by(self.newer)
        }))
    }

    fn size(&self) -> usize {
        (self.rows.capacity() + self.older.capacity()) * size_of::<S>()
    }
}
