//! The tallies over a frame, such as `mode` and `duplicates`: a count for each value, and the values
//! by their counts. An answer looks only at the values that are in it.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, new_empty_array};
use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};

use super::interface::{Frame, RowKey, row_keys};
use crate::aggregate::call::Call;
use crate::aggregate::function::{Shape, StateKind};
use crate::arrays::canonical::{plain, plain_type};

#[derive(Debug)]
pub(super) struct FrameTally {
    call: Arc<Call>,
    value_type: DataType,
    /// Whether rows may leave. If not, only the first row of each value is kept.
    is_sliding: bool,
    next_position: usize,
    values: HashMap<RowKey, Occurrences>,
    /// For each count, the values that have it, by the position of their first row in the frame.
    by_count: BTreeMap<u64, BTreeMap<usize, ScalarValue>>,
}

#[derive(Debug, Default)]
struct Occurrences {
    count: u64,
    /// Each row's position and its own value, since equal values may differ, as `0.0` and `-0.0` do.
    rows: VecDeque<(usize, ScalarValue)>,
}

impl FrameTally {
    /// None unless the call counts the values of its first argument.
    pub fn new(call: Arc<Call>, argument: &DataType, is_sliding: bool) -> Option<Self> {
        let (values, by_count, value_type) =
            (HashMap::new(), BTreeMap::new(), plain_type(argument));
        (call.kind == StateKind::Tally { null_is_key: false }).then(|| Self {
            call,
            value_type,
            is_sliding,
            next_position: 0,
            values,
            by_count,
        })
    }

    /// Changes one value's occurrences, and moves it to its new place in `by_count`.
    fn change(&mut self, key: RowKey, change: impl FnOnce(&mut Occurrences)) {
        let mut value = self.values.remove(&key).unwrap_or_default();
        if let Some(((first, _), peers)) =
            value.rows.front().zip(self.by_count.get_mut(&value.count))
        {
            peers.remove(first);
            if peers.is_empty() {
                self.by_count.remove(&value.count);
            }
        }
        change(&mut value);
        if let Some((first, shown)) = value.rows.front() {
            self.by_count.entry(value.count).or_default().insert(*first, shown.clone());
            self.values.insert(key, value);
        }
    }

    /// The position, count and value of each item of the answer, in its order.
    fn chosen(&self) -> Vec<(usize, u64, &ScalarValue)> {
        let function = self.call.function;
        let counts = self.by_count.iter().rev();
        let counts = counts.filter(|(count, _)| function.wanted_count.is_none_or(|is| is(**count)));
        let mut items = counts
            .flat_map(|(&count, peers)| peers.iter().map(move |(&at, value)| (at, count, value)));
        if function.finalizer.is_none() {
            let mut all: Vec<_> = items.collect();
            all.sort_by_key(|(position, ..)| *position);
            return all;
        }
        // The finalizers of tallies all choose the most common values, and lists keep their ties.
        let mut top: Vec<_> = items.by_ref().take(self.call.limit.unwrap_or(1)).collect();
        if let Some(&(_, lowest, _)) = top.last().filter(|_| function.shape != Shape::First) {
            top.extend(items.take_while(|(_, count, _)| *count == lowest));
        }
        top
    }
}

impl Frame for FrameTally {
    fn push(&mut self, rows: &[ArrayRef]) -> Result<()> {
        let (values, is_sliding) = ([plain(&rows[0])?], self.is_sliding);
        for (row, key) in row_keys(&values)?.into_iter().enumerate() {
            if key[0].is_null() {
                continue;
            }
            let row = (self.next_position + row, ScalarValue::try_from_array(&values[0], row)?);
            self.change(key, |value| {
                value.rows.extend((is_sliding || value.count == 0).then_some(row));
                value.count += 1;
            });
        }
        self.next_position += values[0].len();
        Ok(())
    }

    fn pop(&mut self, rows: &[ArrayRef]) -> Result<()> {
        for key in row_keys(&[plain(&rows[0])?])? {
            self.change(key, |value| value.count -= u64::from(value.rows.pop_front().is_some()));
        }
        Ok(())
    }

    fn answer(&mut self) -> Result<ScalarValue> {
        let chosen = self.chosen();
        let values = match chosen.is_empty() {
            true => new_empty_array(&self.value_type),
            false => ScalarValue::iter_to_array(chosen.iter().map(|&(.., value)| value.clone()))?,
        };
        let counts = chosen.iter().map(|&(_, count, _)| count as i64).collect();
        let answer = self.call.shaped(values, vec![0, chosen.len() as i32], Some(counts))?;
        ScalarValue::try_from_array(&answer, 0)
    }

    fn size(&self) -> usize {
        let size = |(key, value): (&RowKey, &Occurrences)| {
            ScalarValue::size_of_vec(key) * (value.rows.len() + 2)
        };
        self.values.iter().map(size).sum()
    }
}
