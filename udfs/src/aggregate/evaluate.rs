//! From the rows that a state kept to each group's answer.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, LargeStringArray, ListArray, StructArray, UInt32Array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::take;
use arrow::datatypes::{DataType, Field};
use datafusion::common::Result;

use super::finalizers::Selection;
use super::grouped::Grouped;
use crate::aggregate::call::{Call, counted_fields};
use crate::aggregate::function::{Shape, StateKind};
use crate::aggregate::state_rows::StateRows;
use crate::arrays::canonical::{cast, detach};
use crate::arrays::selection::selection_vector;
use crate::arrays::sort::sort_by_order_key;

/// Nearly all counts are below this, so testing each of them once saves a call for each row.
const CACHED_COUNTS: usize = 16;

impl Call {
    /// The answer of each of `groups` groups, from the rows of a state.
    pub fn finish(&self, rows: &StateRows, groups: usize) -> Result<ArrayRef> {
        if let Some(call) = &self.after_distinct {
            return call.finish(&Self::apply_to_distinct(call, rows, groups)?, groups);
        }
        let (Grouped { rows: selected, offsets }, counts) = self.choose(rows, groups);
        let counts = (self.function.shape == Shape::Counted).then(|| match counts {
            Some(counts) => counts.into_iter().map(|count| count as i64).collect::<Vec<_>>(),
            None => selected.iter().map(|&row| rows.count(row as usize) as i64).collect(),
        });
        self.shaped(self.values_at(rows, selected)?, offsets, counts)
    }

    /// The answers, from the values of each group in turn.
    pub(crate) fn shaped(
        &self,
        values: ArrayRef,
        offsets: Vec<i32>,
        counts: Option<Vec<i64>>,
    ) -> Result<ArrayRef> {
        let offsets = OffsetBuffer::new(offsets.into());
        let not_empty = || Some(NullBuffer::from_iter(offsets.lengths().map(|len| len > 0)));
        let (items, nulls): (ArrayRef, _) = match (self.function.shape, &self.result) {
            (Shape::Joined, _) => return self.joined(&values, &offsets),
            (Shape::First, _) if self.limit.is_none() => return self.firsts(&values, &offsets),
            (Shape::Chosen, _) => return self.firsts(&values, &offsets),
            (Shape::ListOrNull, DataType::List(item)) => {
                (cast(&values, item.data_type())?, not_empty())
            }
            (Shape::Counted, _) => {
                let fields = counted_fields(values.data_type().clone());
                let counts = Arc::new(Int64Array::from(counts.unwrap_or_default()));
                (Arc::new(StructArray::try_new(fields, vec![values, counts], None)?), None)
            }
            _ => (values, None),
        };
        let item = Field::new_list_field(items.data_type().clone(), true);
        Ok(Arc::new(ListArray::try_new(Arc::new(item), offsets, items, nulls)?))
    }

    /// Those rows of a tally that can be in the answer, given that no others have their keys.
    pub fn survivors(&self, rows: &StateRows, groups: usize) -> Result<StateRows> {
        let chosen = match self.function.finalizer {
            _ if self.after_distinct.is_some() => return Ok(rows.clone()),
            Some(_) => self.choose(rows, groups).0.rows,
            None => self.with_wanted_count(rows),
        };
        rows.take(chosen)?.detach()
    }

    /// Whether the answer is a list with one item for each of the [survivors](Self::survivors).
    pub fn lists_every_survivor(&self) -> bool {
        let is_list = matches!(self.function.shape, Shape::List | Shape::Counted);
        is_list && self.function.finalizer.is_none() && self.after_distinct.is_none()
    }

    /// Whether a survivor can be beaten by one with another key, as a mode can.
    pub fn compares_survivors(&self) -> bool {
        self.function.finalizer.is_some() && self.after_distinct.is_none()
    }

    /// Survivors with their keys turned into values, and no more than [`Self::finish`] needs.
    /// No state can take them in again.
    pub fn decoded(&self, mut rows: StateRows) -> Result<StateRows> {
        if let Some(key) = rows.key.take().filter(|_| rows.value.is_none()) {
            rows.value = Some(self.decode(&key)?);
        }
        // With no count, a row stands for one.
        let passes_as_one = self.function.wanted_count.is_none_or(|wanted| wanted(1));
        if self.lists_every_survivor() && self.function.shape == Shape::List && passes_as_one {
            rows.count = None;
        }
        Ok(rows)
    }

    fn with_wanted_count(&self, rows: &StateRows) -> Vec<u32> {
        let Some(wanted) = self.function.wanted_count else {
            return (0..rows.len() as u32).collect();
        };
        let common: [bool; CACHED_COUNTS] = std::array::from_fn(|count| wanted(count as u64));
        let is_wanted = |count| {
            if count < CACHED_COUNTS as u64 { common[count as usize] } else { wanted(count) }
        };
        match &rows.count {
            Some(counts) => selection_vector(counts.values().iter().map(|&count| is_wanted(count))),
            None => selection_vector(std::iter::repeat_n(is_wanted(1), rows.len())),
        }
    }

    /// The rows of each group's answer in order, and their counts if a finalizer has set them.
    fn choose(&self, rows: &StateRows, groups: usize) -> (Grouped, Option<Vec<u64>>) {
        let grouped = self.in_order(rows, self.with_wanted_count(rows), groups);
        let Some(finalizer) = self.function.finalizer else { return (grouped, None) };
        let (mut selection, mut offsets) = (Selection::default(), vec![0]);
        for group in grouped.each() {
            finalizer(rows, group, self.limit.unwrap_or(0), &mut selection);
            offsets.push(selection.rows.len() as i32);
        }
        (Grouped { rows: selection.rows, offsets }, Some(selection.counts))
    }

    fn in_order(&self, rows: &StateRows, mut chosen: Vec<u32>, groups: usize) -> Grouped {
        if !matches!(self.kind, StateKind::Top { .. }) {
            sort_by_order_key(&rows.order_key, &mut chosen);
        }
        let mut grouped = Grouped::new(rows, chosen, groups);
        if let (StateKind::Top { .. }, Some(key), Some(_)) = (self.kind, &rows.key, self.limit) {
            grouped.sort_by_key(key, &rows.order_key);
        }
        grouped
    }

    fn values_at(&self, rows: &StateRows, selected: Vec<u32>) -> Result<ArrayRef> {
        let dropped_some = selected.len() < rows.len();
        let is_all_in_order = !dropped_some && selected.is_sorted();
        let selected = UInt32Array::from(selected);
        let gather = |column: &ArrayRef| -> Result<ArrayRef> {
            if is_all_in_order {
                return Ok(Arc::clone(column));
            }
            let column = take(column, &selected, None)?;
            if dropped_some { detach(&column) } else { Ok(column) }
        };
        match (&rows.value, &rows.key) {
            (None, Some(key)) => self.decode(&gather(key)?),
            (value, _) => gather(value.as_ref().unwrap_or(&rows.order_key)),
        }
    }

    fn firsts(&self, values: &ArrayRef, offsets: &OffsetBuffer<i32>) -> Result<ArrayRef> {
        if offsets.lengths().all(|len| len == 1) {
            return cast(values, &self.result);
        }
        if values.is_empty() {
            return Ok(arrow::array::new_null_array(&self.result, offsets.len() - 1));
        }
        let first = |ends: &[i32]| (ends[0] < ends[1]).then_some(ends[0] as u32);
        let firsts: UInt32Array = offsets.windows(2).map(first).collect();
        cast(&take(values, &firsts, None)?, &self.result)
    }

    fn joined(&self, values: &ArrayRef, offsets: &OffsetBuffer<i32>) -> Result<ArrayRef> {
        let texts = cast(values, &DataType::Utf8View)?;
        let texts = texts.as_string_view();
        let join = |ends: &[i32]| {
            let parts: Vec<_> = (ends[0]..ends[1]).map(|row| texts.value(row as usize)).collect();
            (!parts.is_empty()).then(|| parts.join(&self.separator))
        };
        Ok(Arc::new(offsets.windows(2).map(join).collect::<LargeStringArray>()))
    }
}
