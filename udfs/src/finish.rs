//! From the rows that a state kept to each group's answer.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, LargeStringArray, ListArray, StructArray, UInt32Array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::take;
use arrow::datatypes::{DataType, Field};
use datafusion::common::Result;

use crate::call::{Call, counted_fields};
use crate::canonical::{cast, detach};
use crate::function::{Shape, StateKind};
use crate::picks::Picks;
use crate::rows::Rows;
use crate::state::{Bytes, Code, Words};

/// Row numbers, group after group.
pub(crate) struct Grouped {
    pub rows: Vec<u32>,
    pub offsets: Vec<i32>,
}

impl Grouped {
    /// A counting sort, which keeps the order of `chosen` within each group.
    pub fn new(rows: &Rows, chosen: Vec<u32>, groups: usize) -> Self {
        let Some(group_of) = rows.group.as_ref().filter(|_| groups > 1) else {
            let mut offsets = vec![chosen.len() as i32; groups + 1];
            offsets[0] = 0;
            return Self { rows: chosen, offsets };
        };
        let group_of = group_of.values();
        // Each group's cursor starts one place to the right of where its offset ends up.
        let mut offsets = vec![0; groups + 2];
        for &row in &chosen {
            offsets[group_of[row as usize] as usize + 2] += 1;
        }
        for group in 2..offsets.len() {
            offsets[group] += offsets[group - 1];
        }
        let mut sorted = vec![0; chosen.len()];
        for row in chosen {
            let cursor = &mut offsets[group_of[row as usize] as usize + 1];
            sorted[*cursor as usize] = row;
            *cursor += 1;
        }
        offsets.pop();
        Self { rows: sorted, offsets }
    }

    fn each(&self) -> impl Iterator<Item = &[u32]> {
        self.offsets.windows(2).map(|ends| &self.rows[ends[0] as usize..ends[1] as usize])
    }

    fn sort_each<K: Code, R: Code>(&mut self, key: &ArrayRef, rank: &ArrayRef) {
        let (keys, ranks) = (K::column(key), R::column(rank));
        for ends in self.offsets.windows(2) {
            let group = &mut self.rows[ends[0] as usize..ends[1] as usize];
            group.sort_by_key(|&row| (K::at(keys, row as usize), R::at(ranks, row as usize)));
        }
    }
}

/// A stable sort, which is a cheap merge when rows come as a few ascending runs, as they mostly do.
fn sort_by_rank<R: Code>(rank: &ArrayRef, chosen: &mut [u32]) {
    let ranks = R::column(rank);
    let rank_of = |&row: &u32| R::at(ranks, row as usize);
    if chosen.is_sorted_by_key(rank_of) {
        return;
    }
    let mut ranked: Vec<_> = chosen.iter().map(|row| (rank_of(row), *row)).collect();
    ranked.sort_by_key(|&(rank, _)| rank);
    chosen.iter_mut().zip(ranked).for_each(|(place, (_, row))| *place = row);
}

impl Call {
    /// The answer of each of `groups` groups, from the rows of a state.
    pub fn finish(&self, rows: &Rows, groups: usize) -> Result<ArrayRef> {
        if let Some(call) = &self.after_distinct {
            return call.finish(&Self::apply_to_distinct(call, rows, groups)?, groups);
        }
        let (Grouped { rows: picked, offsets }, counts) = self.choose(rows, groups);
        let counts = (self.function.shape == Shape::Counted).then(|| match counts {
            Some(counts) => counts.into_iter().map(|count| count as i64).collect::<Vec<_>>(),
            None => picked.iter().map(|&row| rows.count(row as usize) as i64).collect(),
        });
        let values = self.values_at(rows, picked)?;
        let offsets = OffsetBuffer::new(offsets.into());
        let not_empty = || Some(NullBuffer::from_iter(offsets.lengths().map(|len| len > 0)));
        let (items, nulls): (ArrayRef, _) = match (self.function.shape, &self.result) {
            (Shape::Joined, _) => return self.joined(&values, &offsets),
            (Shape::First, _) if self.limit.is_none() => return self.firsts(&values, &offsets),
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
    /// Within each group they come in order.
    pub fn survivors(&self, rows: &Rows, groups: usize) -> Result<Rows> {
        if self.after_distinct.is_some() {
            return Ok(rows.clone());
        }
        rows.take(self.choose(rows, groups).0.rows)?.detach()
    }

    /// The rows of each group's answer in order, and their counts if a pick has set them.
    fn choose(&self, rows: &Rows, groups: usize) -> (Grouped, Option<Vec<u64>>) {
        let mut chosen: Vec<u32> = (0..rows.len() as u32).collect();
        if let Some(wanted) = self.function.wanted_count {
            chosen.retain(|&row| wanted(rows.count(row as usize)));
        }
        let grouped = self.in_order(rows, chosen, groups);
        let Some(pick) = self.function.pick else { return (grouped, None) };
        let (mut picks, mut offsets) = (Picks::default(), vec![0]);
        for group in grouped.each() {
            pick(rows, group, self.limit.unwrap_or(0), &mut picks);
            offsets.push(picks.rows.len() as i32);
        }
        (Grouped { rows: picks.rows, offsets }, Some(picks.counts))
    }

    fn in_order(&self, rows: &Rows, mut chosen: Vec<u32>, groups: usize) -> Grouped {
        let is_word = |codes: &ArrayRef| codes.data_type() == &DataType::UInt64;
        let rank = &rows.rank;
        if !matches!(self.kind, StateKind::Top { .. }) {
            let sort = if is_word(rank) { sort_by_rank::<Words> } else { sort_by_rank::<Bytes> };
            sort(rank, &mut chosen);
            return Grouped::new(rows, chosen, groups);
        }
        let mut grouped = Grouped::new(rows, chosen, groups);
        if let Some(key) = rows.key.as_ref().filter(|_| self.limit.is_some()) {
            match (is_word(key), is_word(rank)) {
                (true, true) => grouped.sort_each::<Words, Words>(key, rank),
                (true, false) => grouped.sort_each::<Words, Bytes>(key, rank),
                (false, true) => grouped.sort_each::<Bytes, Words>(key, rank),
                (false, false) => grouped.sort_each::<Bytes, Bytes>(key, rank),
            }
        }
        grouped
    }

    fn values_at(&self, rows: &Rows, picked: Vec<u32>) -> Result<ArrayRef> {
        let dropped_some = picked.len() < rows.len();
        let picked = UInt32Array::from(picked);
        let gather = |column: &ArrayRef| -> Result<ArrayRef> {
            let column = take(column, &picked, None)?;
            if dropped_some { detach(&column) } else { Ok(column) }
        };
        match (&rows.value, &rows.key) {
            (None, Some(key)) => self.decode(&gather(key)?),
            (value, _) => gather(value.as_ref().unwrap_or(&rows.rank)),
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
