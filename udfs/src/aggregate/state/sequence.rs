//! Every row, as it came.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, UInt64Array};
use arrow::datatypes::{DataType, UInt64Type};
use datafusion::common::Result;

use super::interface::State;
use crate::aggregate::state_rows::{StateRows, StateSchema, check_capacity};
use crate::arrays::memory::bytes_of;
use crate::arrays::sortedness::Sortedness;
use crate::arrays::words::{fits, narrow, widen};

pub(super) struct Sequence {
    /// While it has rows, there is only the first part, which has none.
    head: Head,
    parts: Vec<StateRows>,
    rows: usize,
    size: usize,
    sortedness: Sortedness,
    is_in_order: bool,
}

/// The first rows, for as long as they are numbers of one group, in order. They are stored as the
/// list will be, so a long one is never copied, and their order keys take next to no memory.
#[derive(Default)]
struct Head {
    values: Vec<u64>,
    order_keys: Vec<Range<u64>>,
}

fn is_plain(values: &&ArrayRef) -> bool {
    fits(values.data_type()) && values.null_count() == 0
}

impl Head {
    /// Takes in rows that are in order, if they are of its kind.
    fn try_add(&mut self, rows: &StateRows) -> bool {
        let values = rows.value.as_ref().filter(is_plain);
        let order_keys = rows.order_key.as_primitive_opt::<UInt64Type>();
        let (Some(values), Some(order_keys), None, None) =
            (values, order_keys, &rows.group, &rows.key)
        else {
            return false;
        };
        let mut rest = &order_keys.values()[..];
        let mut runs = vec![];
        while let Some(&first) = rest.first() {
            let is_next =
                |(at, key): &(u64, &u64)| **key == first.wrapping_add(*at) && **key < u64::MAX;
            let length = (0..).zip(rest).take_while(is_next).count();
            // A run takes as much memory as two order keys.
            if length == 0 || runs.len() * 2 > order_keys.len() {
                return false;
            }
            runs.push(first..first + length as u64);
            rest = &rest[length..];
        }
        self.order_keys.append(&mut runs);
        self.values.extend_from_slice(&widen(values));
        true
    }

    fn into_rows(self, data_type: &DataType) -> Result<StateRows> {
        let order_key =
            Arc::new(UInt64Array::from_iter_values(self.order_keys.into_iter().flatten()));
        let value = Some(narrow(self.values.into(), None, data_type.clone())?);
        Ok(StateRows { group: None, key: None, order_key, value, count: None })
    }
}

impl Sequence {
    pub fn new(schema: &StateSchema) -> Self {
        let (parts, sortedness) = (vec![schema.no_rows()], Sortedness::default());
        Self { head: Head::default(), parts, rows: 0, size: 0, sortedness, is_in_order: true }
    }

    /// The type of the head's values, if it has any.
    fn head_type(&self) -> Option<DataType> {
        let values = self.parts[0].value.as_ref().filter(|_| !self.head.values.is_empty());
        values.map(|values| values.data_type().clone())
    }

    /// Makes the head a part like the others.
    fn close_head(&mut self) -> Result<()> {
        if let Some(data_type) = self.head_type() {
            let part = std::mem::take(&mut self.head).into_rows(&data_type)?;
            self.size += part.size();
            self.parts.push(part);
        }
        Ok(())
    }
}

impl State for Sequence {
    fn absorb(&mut self, rows: &StateRows, _: usize) -> Result<()> {
        self.is_in_order = self.is_in_order && self.sortedness.stays_sorted(&rows.order_key);
        self.rows += rows.len();
        if self.is_in_order && self.parts.len() == 1 && self.head.try_add(rows) {
            return Ok(());
        }
        self.close_head()?;
        let part = rows.owned()?;
        self.size += part.size();
        self.parts.push(part);
        Ok(())
    }

    fn drain(mut self: Box<Self>) -> Result<StateRows> {
        self.close_head()?;
        StateRows::concat(&self.parts)
    }

    /// A counting sort of the values themselves, which touches a third of the memory that sorting
    /// the rows' indices does.
    fn lists(&mut self, groups: usize) -> Result<Option<(ArrayRef, Vec<i32>)>> {
        if let Some(data_type) = self.head_type() {
            check_capacity(self.rows)?;
            let mut values = std::mem::take(&mut self.head.values);
            values.shrink_to_fit();
            let offsets = (0..=groups).map(|group| if group == 0 { 0 } else { self.rows as i32 });
            return Ok(Some((narrow(values.into(), None, data_type)?, offsets.collect())));
        }
        let values = self.parts.iter().map(|part| part.value.as_ref().filter(is_plain));
        let Some(values) = values.collect::<Option<Vec<_>>>().filter(|_| self.is_in_order) else {
            return Ok(None);
        };
        check_capacity(self.rows)?;
        // Each group's cursor starts one place to the right of where its offset ends up.
        let mut offsets = vec![0; groups + 2];
        for part in &self.parts {
            match part.groups() {
                Some(groups) => groups.iter().for_each(|&group| offsets[group as usize + 2] += 1),
                None if part.is_empty() => {}
                None => offsets[2] += part.len() as i32,
            }
        }
        for group in 2..offsets.len() {
            offsets[group] += offsets[group - 1];
        }
        let (mut sorted, cursors) = (vec![0; self.rows], &mut offsets[1..]);
        for (part, words) in self.parts.iter().zip(values.iter().map(|value| widen(value))) {
            let Some(groups) = part.groups() else {
                sorted[cursors[0] as usize..][..words.len()].copy_from_slice(&words);
                cursors[0] += words.len() as i32;
                continue;
            };
            for (&group, &word) in groups.iter().zip(words.iter()) {
                let cursor = &mut cursors[group as usize];
                sorted[std::mem::replace(cursor, *cursor + 1) as usize] = word;
            }
        }
        offsets.pop();
        Ok(Some((narrow(sorted.into(), None, values[0].data_type().clone())?, offsets)))
    }

    fn distinct(&self) -> usize {
        self.rows
    }

    fn size(&self) -> usize {
        // Capacity that was never written to takes no memory.
        self.size + size_of_val(self.head.values.as_slice()) + bytes_of(&self.head.order_keys)
    }
}
