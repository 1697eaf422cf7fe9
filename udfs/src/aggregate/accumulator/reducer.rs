//! A call's state for any number of groups.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, ListArray, StructArray, UInt64Array};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field};
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

use super::backlog::Backlog;
use crate::aggregate::call::Call;
use crate::aggregate::grouped::Grouped;
use crate::aggregate::state::State;
use crate::aggregate::state_rows::{StateRows, check_capacity};
use crate::arrays::selection::selection_vector;

/// The accumulator of every function but `product`. Its partial state is each group's list of rows.
pub struct Reducer {
    call: Arc<Call>,
    state: Box<dyn State>,
    groups: usize,
    /// How many rows the state has taken in since it was last emptied.
    absorbed: usize,
    backlog: Backlog,
}

pub(crate) fn state_type(call: &Call) -> Result<DataType> {
    let entry = call.schema.no_rows().to_batch()?.schema().fields().clone();
    Ok(DataType::new_list(DataType::Struct(entry), true))
}

impl Reducer {
    /// An empty state.
    pub fn new(call: Arc<Call>) -> Self {
        Self { state: call.new_state(), call, groups: 0, absorbed: 0, backlog: Backlog::default() }
    }

    /// The call that this state serves.
    pub fn call(&self) -> &Arc<Call> {
        &self.call
    }

    /// Takes in rows whose groups are below `groups`.
    pub fn absorb(&mut self, rows: &StateRows, groups: usize) -> Result<()> {
        check_capacity(groups)?;
        self.expect(groups);
        if rows.is_empty() {
            return Ok(());
        }
        self.absorbed += rows.len();
        self.state.absorb(rows, self.groups)?;
        if self.state.needs_compaction() {
            let live = self.drain_state()?;
            self.state.absorb(&live, self.groups)?;
        }
        Ok(())
    }

    /// Notes that there are this many groups, though some may never get a row.
    pub fn expect(&mut self, groups: usize) {
        self.groups = self.groups.max(groups);
    }

    /// Makes room in a tally for about this many distinct keys.
    pub fn expect_keys(&mut self, keys: usize) {
        self.state.expect_keys(keys);
    }

    /// Empties a tally of the keys that it has seen only once, and returns their rows.
    pub fn evict_singles(&mut self) -> Result<StateRows> {
        let rows = self.drain()?;
        let with = |once| {
            rows.take(selection_vector((0..rows.len()).map(|row| (rows.count(row) == 1) == once)))
        };
        self.absorb(&with(false)?, self.groups)?;
        with(true)
    }

    /// Takes in the rows of a tally whose keys it has already, and returns the others.
    pub fn absorb_known(&mut self, rows: &StateRows) -> Result<StateRows> {
        self.state.absorb_known(rows)
    }

    /// How many entries a tally or a list has stored.
    pub fn distinct(&self) -> usize {
        self.state.distinct()
    }

    /// Whether the last rows that a tally took in had keys from earlier ones.
    pub fn saw_earlier_keys(&self) -> bool {
        self.state.saw_earlier_keys()
    }

    /// Empties the state, and returns the rows that stand for all it took in.
    pub fn drain(&mut self) -> Result<StateRows> {
        for part in self.backlog.pop(self.groups)? {
            self.absorb(&part, self.groups)?;
        }
        self.absorbed = 0;
        self.drain_state()
    }

    fn drain_state(&mut self) -> Result<StateRows> {
        std::mem::replace(&mut self.state, self.call.new_state()).drain()
    }

    /// The rows of a partial state, whose lists belong to `groups`.
    pub(super) fn rows_of_state(state: &ArrayRef, groups: Option<&[usize]>) -> Result<StateRows> {
        let lists = state.as_list::<i32>();
        let offsets = lists.offsets();
        let (start, end) = (offsets[0] as usize, offsets[lists.len()] as usize);
        let mut rows =
            StateRows::from_struct(lists.values().slice(start, end - start).as_struct())?;
        rows.group = groups.map(|groups| {
            let mut of_row = Vec::with_capacity(end - start);
            for (&group, len) in groups.iter().zip(offsets.lengths()) {
                of_row.extend(std::iter::repeat_n(group as u32, len));
            }
            of_row.into()
        });
        Ok(rows)
    }

    /// Removes the first groups' rows, and returns them with the number of groups.
    fn emit(&mut self, emit_to: EmitTo) -> Result<(StateRows, usize)> {
        let emitted = match emit_to {
            EmitTo::First(emitted) if emitted < self.groups => emitted,
            _ => return Ok((self.drain()?, std::mem::take(&mut self.groups))),
        };
        if self.absorbed > 0 {
            // Merging the backlog with as many new rows costs no more than they did.
            let rows = match std::mem::take(&mut self.absorbed) >= self.backlog.len() {
                true => self.drain()?,
                false => self.drain_state()?,
            };
            self.backlog.push(&rows, self.groups)?;
        }
        self.groups -= emitted;
        let mut parts = self.backlog.pop(emitted)?;
        if parts.len() == 1 {
            return Ok((parts.remove(0), emitted));
        }
        let mut merged = Self::new(Arc::clone(&self.call));
        parts.iter().try_for_each(|part| merged.absorb(part, emitted))?;
        Ok((merged.drain()?, emitted))
    }

    pub(super) fn to_state(&self, rows: &StateRows, groups: usize) -> Result<Vec<ArrayRef>> {
        let grouped = Grouped::new(rows, (0..rows.len() as u32).collect(), groups);
        let mut entries = StateRows { group: None, ..rows.clone() }.take(grouped.rows)?;
        if self.call.is_tally() && entries.count.is_none() {
            entries.count = Some(UInt64Array::from_value(1, entries.len()));
        }
        let entries = StructArray::from(entries.to_batch()?);
        let item = Arc::new(Field::new_list_field(entries.data_type().clone(), true));
        let offsets = OffsetBuffer::new(grouped.offsets.into());
        Ok(vec![Arc::new(ListArray::try_new(item, offsets, Arc::new(entries), None)?)])
    }
}

impl GroupsAccumulator for Reducer {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        group_indices: &[usize],
        opt_filter: Option<&BooleanArray>,
        total_num_groups: usize,
    ) -> Result<()> {
        let narrow = || group_indices.iter().map(|&group| group as u32).collect::<Vec<_>>().into();
        let groups = (total_num_groups > 1).then(narrow);
        self.absorb(&self.call.rows(values, groups, opt_filter)?, total_num_groups)
    }

    fn merge_batch(
        &mut self,
        values: &[ArrayRef],
        group_indices: &[usize],
        total_num_groups: usize,
    ) -> Result<()> {
        let groups = (total_num_groups > 1).then_some(group_indices);
        self.absorb(&Self::rows_of_state(&values[0], groups)?, total_num_groups)
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let takes_all = emit_to == EmitTo::All && self.call.function.finalizer.is_none();
        if takes_all
            && self.backlog.is_empty()
            && let Some((values, offsets)) = self.state.lists(self.groups)?
        {
            *self = Self::new(Arc::clone(&self.call));
            return self.call.shaped(values, offsets, None);
        }
        let (rows, groups) = self.emit(emit_to)?;
        self.call.finish(&rows, groups)
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        let (rows, groups) = self.emit(emit_to)?;
        self.to_state(&rows, groups)
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        opt_filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let len = values[0].len();
        let own_group = (0..len as u32).collect::<Vec<_>>().into();
        self.to_state(&self.call.rows(values, Some(own_group), opt_filter)?, len)
    }

    fn size(&self) -> usize {
        self.state.size() + self.backlog.size()
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::Int64Array;

    use super::*;
    use crate::aggregate::catalog;

    #[test]
    fn the_groups_that_stay_are_not_taken_in_again() {
        let call = Call::new(&catalog::SINGLES, &[DataType::Int64], &[], false).unwrap();
        let mut reducer = Reducer::new(Arc::new(call));
        let values: ArrayRef = Arc::new(Int64Array::from_iter_values(0..100));
        reducer.update_batch(&[values], &Vec::from_iter(0..100), None, 100).unwrap();
        for left in (1..100).rev() {
            assert_eq!(reducer.evaluate(EmitTo::First(1)).unwrap().len(), 1);
            assert_eq!((reducer.distinct(), reducer.backlog.len()), (0, left));
        }
    }
}
