//! Any aggregate over a frame, from the merged states of the frame's parts.
//!
//! Rows are numbered as they enter, and kept in leaves of [`LEAF_ROWS`]. A node at level `l` is the
//! state of `2^l` aligned leaves, and is computed when it is first needed. A frame is then a few
//! loose rows at each end, and at most two nodes of each level between them:
//!
//! ```text
//! level 1                  [=======] [=======]
//! level 0            [===]                     [===]
//! leaves     | ..rr | rrr | rrr rrr | rrr rrr | rrr | r.. |
//! ```
//!
//! Parts are merged from left to right, so `string_agg` keeps its order. The two-stack method would
//! merge less often, but it holds a state for every suffix of the frame. That is quadratic for states
//! that grow with their rows, as lists and tallies do.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, UInt64Array};
use arrow::compute::{concat, filter};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Accumulator;

use super::interface::{Frame, RowKey, row_keys};
use crate::aggregate::factory::AccumulatorFactory;
use crate::arrays::canonical::detach;

/// Aggregating this many rows in one call costs about as much as merging one state.
const LEAF_ROWS: usize = 32;

#[derive(Debug)]
pub(crate) struct SegmentTree {
    factory: AccumulatorFactory,
    /// The positions of the rows in the frame.
    frame: Range<usize>,
    /// The columns of each leaf, from the one that has the frame's first row.
    leaves: VecDeque<Vec<ArrayRef>>,
    /// For each level, the states that have been computed, by their index in the level.
    levels: Vec<BTreeMap<usize, Vec<ArrayRef>>>,
    distinct: Option<Occurrences>,
    passes_positions: bool,
}

/// For `DISTINCT`, where only the first of the frame's equal rows counts.
#[derive(Debug, Default)]
struct Occurrences {
    positions: HashMap<RowKey, VecDeque<usize>>,
    /// Whether each row of the frame is the first of its kind.
    is_first: VecDeque<bool>,
}

impl SegmentTree {
    pub fn new(factory: AccumulatorFactory) -> Self {
        let (leaves, levels) = Default::default();
        Self { factory, frame: 0..0, leaves, levels, distinct: None, passes_positions: false }
    }

    /// Shows the accumulators only the first of the frame's equal rows.
    pub fn distinct(self) -> Self {
        Self { distinct: Some(Occurrences::default()), ..self }
    }

    /// Gives the accumulators each row's position as one more column. Those that order rows by the
    /// time of their arrival need it, since nodes are computed in no particular order.
    pub fn with_positions(self) -> Self {
        Self { passes_positions: true, ..self }
    }

    /// Feeds an accumulator the rows at these positions, which are in one leaf.
    fn update(&self, accumulator: &mut dyn Accumulator, rows: Range<usize>) -> Result<()> {
        let leaf = &self.leaves[rows.start / LEAF_ROWS - self.frame.start / LEAF_ROWS];
        let mut columns: Vec<_> =
            leaf.iter().map(|column| column.slice(rows.start % LEAF_ROWS, rows.len())).collect();
        if self.passes_positions {
            let positions = UInt64Array::from_iter_values(rows.start as u64..rows.end as u64);
            columns.push(Arc::new(positions));
        }
        if let Some(Occurrences { is_first, .. }) = &self.distinct {
            let keep: Vec<_> = rows.map(|row| is_first[row - self.frame.start]).collect();
            let keep = BooleanArray::from(keep);
            columns = columns.iter().map(|it| filter(it, &keep)).collect::<Result<_, _>>()?;
        }
        accumulator.update_batch(&columns)
    }

    /// The state of a node whose rows are all in the frame.
    fn node(&mut self, level: usize, index: usize) -> Result<&[ArrayRef]> {
        self.levels.resize_with(self.levels.len().max(level + 1), BTreeMap::new);
        if !self.levels[level].contains_key(&index) {
            let mut accumulator = self.factory.create()?;
            if level == 0 {
                self.update(accumulator.as_mut(), index * LEAF_ROWS..(index + 1) * LEAF_ROWS)?;
            } else {
                accumulator.merge_batch(self.node(level - 1, 2 * index)?)?;
                accumulator.merge_batch(self.node(level - 1, 2 * index + 1)?)?;
            }
            let state = accumulator.state()?;
            let state = state.iter().map(ScalarValue::to_array).collect::<Result<_>>()?;
            self.levels[level].insert(index, state);
        }
        Ok(&self.levels[level][&index])
    }
}

impl Frame for SegmentTree {
    fn push(&mut self, rows: &[ArrayRef]) -> Result<()> {
        if let Some(Occurrences { positions, is_first }) = &mut self.distinct {
            for (position, key) in (self.frame.end..).zip(row_keys(rows)?) {
                let equal_rows = positions.entry(key).or_default();
                is_first.push_back(equal_rows.is_empty());
                equal_rows.push_back(position);
            }
        }
        let mut taken = 0;
        while taken < rows[0].len() {
            let filled = self.frame.end % LEAF_ROWS;
            let count = (LEAF_ROWS - filled).min(rows[0].len() - taken);
            let mut leaf: Vec<_> = rows.iter().map(|column| column.slice(taken, count)).collect();
            if let Some(earlier) = self.leaves.pop_back_if(|_| filled > 0) {
                let join = |(a, b): (&ArrayRef, &ArrayRef)| concat(&[a.as_ref(), b.as_ref()]);
                leaf = earlier.iter().zip(&leaf).map(join).collect::<Result<_, _>>()?;
            }
            if filled + count == LEAF_ROWS {
                leaf = leaf.iter().map(detach).collect::<Result<_>>()?;
            }
            self.leaves.push_back(leaf);
            taken += count;
            self.frame.end += count;
        }
        Ok(())
    }

    fn pop(&mut self, rows: &[ArrayRef]) -> Result<()> {
        let (old_start, start) = (self.frame.start, self.frame.start + rows[0].len());
        if let Some(Occurrences { positions, is_first }) = &mut self.distinct {
            for key in row_keys(rows)? {
                let Entry::Occupied(mut equal_rows) = positions.entry(key) else { continue };
                equal_rows.get_mut().pop_front();
                let Some(&next) = equal_rows.get().front() else {
                    equal_rows.remove();
                    continue;
                };
                // The next equal row counts from now on, so the nodes above it are out of date.
                is_first[next - old_start] = true;
                for (level, nodes) in self.levels.iter_mut().enumerate() {
                    nodes.remove(&((next / LEAF_ROWS) >> level));
                }
            }
            is_first.drain(..start - old_start);
        }
        self.leaves.drain(..start / LEAF_ROWS - old_start / LEAF_ROWS);
        for (level, nodes) in self.levels.iter_mut().enumerate() {
            while let Some(first) = nodes.first_entry()
                && (*first.key() << level) * LEAF_ROWS < start
            {
                first.remove();
            }
        }
        self.frame.start = start;
        Ok(())
    }

    fn answer(&mut self) -> Result<ScalarValue> {
        let mut accumulator = self.factory.create()?;
        let Range { start: mut at, end } = self.frame;
        while at < end {
            let (leaf, whole_leaves) = (at / LEAF_ROWS, (end - at) / LEAF_ROWS);
            if at % LEAF_ROWS == 0 && whole_leaves > 0 {
                let level = leaf.trailing_zeros().min(whole_leaves.ilog2()) as usize;
                accumulator.merge_batch(self.node(level, leaf >> level)?)?;
                at += LEAF_ROWS << level;
            } else {
                let leaf_end = end.min((leaf + 1) * LEAF_ROWS);
                self.update(accumulator.as_mut(), at..leaf_end)?;
                at = leaf_end;
            }
        }
        accumulator.evaluate()
    }

    fn size(&self) -> usize {
        let states = self.levels.iter().flat_map(BTreeMap::values);
        let arrays = self.leaves.iter().chain(states).flatten();
        let keys = self.distinct.iter().flat_map(|distinct| &distinct.positions);
        let keys =
            keys.map(|(key, at)| ScalarValue::size_of_vec(key) + at.len() * size_of::<usize>());
        arrays.map(|array| array.get_array_memory_size()).chain(keys).sum()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use arrow::array::AsArray;
    use arrow::datatypes::UInt64Type;

    use super::*;

    /// A sum that counts the rows and states that it is given.
    #[derive(Debug)]
    struct CountingSum(u64, Arc<AtomicUsize>);

    impl Accumulator for CountingSum {
        fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
            self.0 += values[0].as_primitive::<UInt64Type>().values().iter().sum::<u64>();
            self.1.fetch_add(values[0].len(), Relaxed);
            Ok(())
        }

        fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
            self.update_batch(states)
        }

        fn state(&mut self) -> Result<Vec<ScalarValue>> {
            Ok(vec![self.0.into()])
        }

        fn evaluate(&mut self) -> Result<ScalarValue> {
            Ok(self.0.into())
        }

        fn size(&self) -> usize {
            0
        }
    }

    #[test]
    fn a_row_costs_far_less_than_its_frame() {
        const ROWS: u64 = 4000;
        const FRAME: u64 = 2000;
        const VALUES: u64 = 1500;
        let work = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&work);
        let create = move || Ok(Box::new(CountingSum(0, Arc::clone(&counter))) as _);
        let mut tree = SegmentTree::new(AccumulatorFactory::new(create)).distinct();
        let row = |at: u64| [Arc::new(UInt64Array::from(vec![at % VALUES])) as ArrayRef];
        for at in 0..ROWS {
            tree.push(&row(at)).unwrap();
            if at >= FRAME {
                tree.pop(&row(at - FRAME)).unwrap();
            }
            let greatest = at.min(VALUES - 1);
            assert_eq!(tree.answer().unwrap(), (greatest * (greatest + 1) / 2).into());
        }
        assert!(work.load(Relaxed) < (ROWS * FRAME / 20) as usize, "{work:?}");
    }
}
