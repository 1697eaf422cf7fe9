//! Cutting sorted runs into ranges, each of which comes wholly before the next.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{DynComparator, RecordBatch, UInt32Array, make_comparator};
use arrow::compute::concat_batches;
use datafusion::common::Result;

use super::layout::Layout;
use crate::exec::store::{Stored, gather};

/// A run is sampled at the first of every so many rows of each block.
const SAMPLE_STEP: usize = 256;

/// Sorted rows, in blocks that are read one at a time.
#[derive(Default)]
pub(super) struct Run {
    blocks: VecDeque<Stored>,
    rows: usize,
    /// The keys of the samples.
    keys: Vec<RecordBatch>,
    /// Each sample's row, and the bytes of the rows that it stands for.
    samples: Vec<(usize, usize)>,
}

impl Run {
    /// Adds a block, which `stored` holds.
    pub fn push(&mut self, block: &RecordBatch, stored: Stored, layout: &Layout) -> Result<()> {
        let rows = UInt32Array::from_iter_values((0..stored.rows as u32).step_by(SAMPLE_STEP));
        let bytes = stored.bytes / rows.len().max(1);
        self.keys.push(gather(&layout.only_keys(block)?, &rows)?);
        self.samples.extend(rows.values().iter().map(|&row| (self.rows + row as usize, bytes)));
        self.rows += stored.rows;
        self.blocks.push_back(stored);
        Ok(())
    }
}

/// A row at which a range starts. Among rows with equal keys, those of earlier runs come first, so
/// that a key which most rows share is cut too.
struct Splitter {
    /// Its row in [`Ranges::keys`].
    key: usize,
    run: usize,
    row: usize,
}

/// Yields each range as slices of the runs, in the order of the runs.
pub(super) struct Ranges {
    layout: Arc<Layout>,
    cursors: Vec<Cursor>,
    keys: RecordBatch,
    splitters: VecDeque<Splitter>,
}

struct Cursor {
    blocks: VecDeque<Stored>,
    /// How many of the run's rows have been yielded.
    taken: usize,
    open: Option<OpenBlock>,
}

struct OpenBlock {
    batch: RecordBatch,
    start: usize,
    /// For each key, a comparison of a row of the block with a splitter.
    comparators: Vec<DynComparator>,
}

impl Ranges {
    /// The ranges have about `range_bytes` each.
    pub fn new(runs: Vec<Run>, range_bytes: usize, layout: Arc<Layout>) -> Result<Self> {
        let schema = layout.only_keys(&RecordBatch::new_empty(layout.schema.clone()))?.schema();
        let keys = concat_batches(&schema, runs.iter().flat_map(|run| &run.keys))?;
        let samples: Vec<_> = (runs.iter().enumerate())
            .flat_map(|(at, run)| run.samples.iter().map(move |&(row, bytes)| (at, row, bytes)))
            .collect();
        let (mut splitters, mut filled) = (VecDeque::new(), 0);
        for key in layout.order_of(&keys)?.values().iter().map(|&key| key as usize) {
            let (run, row, bytes) = samples[key];
            if filled >= range_bytes {
                splitters.push_back(Splitter { key, run, row });
                filled = 0;
            }
            filled += bytes;
        }
        let cursor = |run: Run| Cursor { blocks: run.blocks, taken: 0, open: None };
        Ok(Self { layout, cursors: runs.into_iter().map(cursor).collect(), keys, splitters })
    }

    /// The rows that are left before `end`, or all of them.
    fn take_before(&mut self, end: Option<&Splitter>) -> Result<Vec<RecordBatch>> {
        let mut slices = vec![];
        for (run, cursor) in self.cursors.iter_mut().enumerate() {
            while let Some(stored) = cursor.blocks.front() {
                let block = match &mut cursor.open {
                    Some(block) => block,
                    none => none.insert(OpenBlock::new(stored.read()?, &self.keys, &self.layout)?),
                };
                let left = block.batch.num_rows() - block.start;
                let rows = match end {
                    None => left,
                    Some(end) if end.run == run => left.min(end.row - cursor.taken),
                    Some(end) => block.rows_before(end.key, run < end.run),
                };
                if rows > 0 {
                    slices.push(block.batch.slice(block.start, rows));
                }
                block.start += rows;
                cursor.taken += rows;
                if rows < left {
                    break;
                }
                cursor.open = None;
                cursor.blocks.pop_front();
            }
        }
        Ok(slices)
    }
}

impl Iterator for Ranges {
    type Item = Result<Vec<RecordBatch>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.cursors.iter().all(|cursor| cursor.blocks.is_empty()) {
            return None;
        }
        let end = self.splitters.pop_front();
        Some(self.take_before(end.as_ref()))
    }
}

impl OpenBlock {
    fn new(batch: RecordBatch, splitters: &RecordBatch, layout: &Layout) -> Result<Self> {
        let comparators = (layout.keys.iter().zip(splitters.columns()))
            .map(|(&(at, options), theirs)| make_comparator(batch.column(at), theirs, options))
            .collect::<Result<_, _>>()?;
        Ok(Self { batch, start: 0, comparators })
    }

    /// How many of the rows that are left come before a splitter.
    fn rows_before(&self, splitter: usize, wins_ties: bool) -> usize {
        let (mut low, mut high) = (self.start, self.batch.num_rows());
        while low < high {
            let middle = low.midpoint(high);
            let mut orders = self.comparators.iter().map(|compare| compare(middle, splitter));
            match orders.find(|order| order.is_ne()).map_or(wins_ties, Ordering::is_lt) {
                true => low = middle + 1,
                false => high = middle,
            }
        }
        low - self.start
    }
}
