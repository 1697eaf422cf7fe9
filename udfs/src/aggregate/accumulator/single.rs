//! Accumulators of one group: for an aggregate with no `GROUP BY`, and for window frames.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::compute::concat;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::{Accumulator, GroupsAccumulator};

use super::reducer::Reducer;
use crate::aggregate::call::Call;
use crate::aggregate::state_rows::StateRows;
use crate::arrays::canonical::detach;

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

/// A frame that also loses rows. No state can forget one, so each answer starts from the frame.
#[derive(Debug)]
pub(crate) struct Sliding {
    /// Makes the accumulator that runs over each frame.
    fresh: Fresh,
    frame: VecDeque<Vec<ArrayRef>>,
}

struct Fresh(Box<dyn Fn() -> Box<dyn Accumulator> + Send + Sync>);

impl fmt::Debug for Fresh {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Fresh")
    }
}

impl Sliding {
    pub fn new(fresh: impl Fn() -> Box<dyn Accumulator> + Send + Sync + 'static) -> Self {
        Self { fresh: Fresh(Box::new(fresh)), frame: VecDeque::new() }
    }

    /// An accumulator that has seen the frame, which is left as one batch.
    fn over_frame(&mut self) -> Result<Box<dyn Accumulator>> {
        let mut accumulator = (self.fresh.0)();
        if let Some(first) = self.frame.front() {
            let column = |at: usize| {
                concat(&self.frame.iter().map(|part| part[at].as_ref()).collect::<Vec<_>>())
            };
            let whole = (0..first.len()).map(|at| detach(&column(at)?));
            let whole = whole.collect::<Result<Vec<_>>>()?;
            accumulator.update_batch(&whole)?;
            self.frame = VecDeque::from([whole]);
        }
        Ok(accumulator)
    }
}

impl Accumulator for Sliding {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.frame.push_back(values.to_vec());
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let mut leaving = values[0].len();
        while let Some(oldest) = self.frame.pop_front() {
            let len = oldest[0].len();
            if len > leaving {
                let rest = oldest.iter().map(|column| column.slice(leaving, len - leaving));
                self.frame.push_front(rest.collect());
                break;
            }
            leaving -= len;
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.over_frame()?.evaluate()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.over_frame()?.state()
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("window frames are never merged")
    }

    fn size(&self) -> usize {
        self.frame.iter().flatten().map(|column| column.get_array_memory_size()).sum()
    }
}
