//! The accumulator of one group: for an aggregate with no `GROUP BY`, or part of a window frame.

use std::fmt;
use std::sync::Arc;

use arrow::array::ArrayRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Accumulator, GroupsAccumulator};

use super::reducer::Reducer;
use crate::aggregate::call::Call;
use crate::aggregate::state_rows::StateRows;

pub(crate) struct Single {
    reducer: Reducer,
    /// What the last answer was made from. A growing window frame goes on from there.
    drained: Option<StateRows>,
}

impl Single {
    pub fn new(call: Arc<Call>) -> Self {
        Self { reducer: Reducer::new(call), drained: None }
    }

    fn absorb(&mut self, rows: &StateRows) -> Result<()> {
        if let Some(earlier) = self.drained.take() {
            self.reducer.absorb(&earlier, 1)?;
        }
        self.reducer.absorb(rows, 1)
    }

    fn kept(&mut self) -> Result<StateRows> {
        let rows = self.drained.take().map_or_else(|| self.reducer.drain(), Ok)?;
        Ok(self.drained.insert(rows).clone())
    }
}

impl fmt::Debug for Single {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.reducer.call().function.name)
    }
}

impl Accumulator for Single {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.absorb(&self.reducer.call().rows(values, None, None)?)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.absorb(&Reducer::rows_of_state(&states[0], None)?)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let rows = self.kept()?;
        ScalarValue::try_from_array(&self.reducer.call().finish(&rows, 1)?, 0)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let rows = self.kept()?;
        let state = self.reducer.to_state(&rows, 1)?;
        state.iter().map(|column| ScalarValue::try_from_array(column, 0)).collect()
    }

    fn size(&self) -> usize {
        self.reducer.size() + self.drained.as_ref().map_or(0, StateRows::size)
    }
}
