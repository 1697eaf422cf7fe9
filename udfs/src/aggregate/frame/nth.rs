//! The value of one row of a frame, counted from its start or its end.

use std::collections::VecDeque;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};

use super::interface::Frame;

#[derive(Debug)]
pub(super) struct FrameNth {
    /// 1 is the first row and -1 the last.
    n: i64,
    data_type: DataType,
    /// Whether rows may leave. If not, only those that can still be the answer are kept.
    is_sliding: bool,
    values: VecDeque<ScalarValue>,
}

impl FrameNth {
    pub fn new(n: i64, data_type: &DataType, is_sliding: bool) -> Self {
        Self { n, data_type: data_type.clone(), is_sliding, values: VecDeque::new() }
    }

    fn distance(&self) -> usize {
        usize::try_from(self.n.unsigned_abs()).unwrap_or(usize::MAX)
    }
}

impl Frame for FrameNth {
    fn push(&mut self, rows: &[ArrayRef]) -> Result<()> {
        for row in 0..rows[0].len() {
            self.values.push_back(ScalarValue::try_from_array(&rows[0], row)?);
            if !self.is_sliding && self.values.len() > self.distance() {
                if self.n > 0 {
                    self.values.pop_back()
                } else {
                    self.values.pop_front()
                };
            }
        }
        Ok(())
    }

    fn pop(&mut self, rows: &[ArrayRef]) -> Result<()> {
        self.values.drain(..rows[0].len());
        Ok(())
    }

    fn answer(&mut self) -> Result<ScalarValue> {
        let index = match self.n > 0 {
            true => Some(self.distance() - 1),
            false => self.values.len().checked_sub(self.distance()),
        };
        let value = index.and_then(|index| self.values.get(index));
        value.cloned().map_or_else(|| (&self.data_type).try_into(), Ok)
    }

    fn size(&self) -> usize {
        ScalarValue::size_of_vec_deque(&self.values)
    }
}
