//! What a frame's accumulator has to do, and DataFusion's `Accumulator` on top of that.

use std::fmt::Debug;

use arrow::array::ArrayRef;
use datafusion::common::utils::get_row_at_idx;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::Accumulator;

use crate::arrays::canonical::{canonical_floats, canonical_intervals};

/// An aggregate of a queue of rows.
pub(crate) trait Frame: Debug + Send + Sync + Sized + 'static {
    /// Adds rows at the back.
    fn push(&mut self, rows: &[ArrayRef]) -> Result<()>;

    /// Removes these rows, which are the oldest.
    fn pop(&mut self, rows: &[ArrayRef]) -> Result<()>;

    /// The answer for the rows that are in the frame now.
    fn answer(&mut self) -> Result<ScalarValue>;

    /// About how many bytes it holds.
    fn size(&self) -> usize;

    fn into_accumulator(self) -> Box<dyn Accumulator> {
        Box::new(FrameAccumulator(self))
    }
}

#[derive(Debug)]
struct FrameAccumulator<F>(F);

impl<F: Frame> Accumulator for FrameAccumulator<F> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.0.push(values)
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.0.pop(values)
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.0.answer()
    }

    fn size(&self) -> usize {
        self.0.size()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        internal_err!("a window frame has no partial state")
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("window frames are never merged")
    }
}

/// A row's values, in a form that is the same for all rows that SQL holds to be equal.
pub(super) type RowKey = Vec<ScalarValue>;

pub(super) fn row_keys(rows: &[ArrayRef]) -> Result<Vec<RowKey>> {
    let columns = rows.iter().map(|column| canonical_intervals(&canonical_floats(column)?));
    let columns = columns.collect::<Result<Vec<_>>>()?;
    (0..rows[0].len()).map(|row| get_row_at_idx(&columns, row)).collect()
}
