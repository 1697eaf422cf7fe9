//! The top-n prefilter, which drops rows that cannot be among their group's best before any table
//! or bucket sees them.
//!
//! Which rows get through varies from run to run, but the answer does not: a row is dropped only
//! when enough strictly better ones were kept.
//!
//! A group that is an integer in a narrow range is the place of its own bound, so all threads share
//! the bounds. Text, composite and scattered groups are [`numbered`] by each thread for itself.

mod bounds;
mod numbered;

use std::sync::{Arc, OnceLock};

use arrow::array::{Array, AsArray, RecordBatch, UInt32Array};
use arrow::buffer::NullBuffer;
use arrow::compute::take_record_batch;
use arrow::datatypes::UInt64Type;
use datafusion::common::Result;
use tallyql_udfs::internal::{Sortedness, TopNSpec};

use self::bounds::{GroupBounds, Passed};
use self::numbered::Numbered;
use super::aggregation::Kind;
use super::run::{AggregateRun, Input};

/// It takes a batch of this many rows to tell the range of the groups and of the keys.
const SAMPLE_ROWS: usize = 256;
/// A batch bypasses the thread's table only if at most one row in this many passed without
/// improving a bound. The table could have merged those.
const MAX_WASTED_FOR_BYPASS: usize = 8;
/// For a greater `n`, keeping the bounds costs more than the rows that they drop.
const MAX_N: usize = 16;

/// One thread's prefilter.
pub(super) struct TopNPrefilter {
    top_n: TopNSpec,
    /// Where a batch has the key.
    column: usize,
    /// All threads share it. It is made for the first batch, if that suits it.
    bounds: Arc<OnceLock<Option<GroupBounds>>>,
    /// This thread's own bounds, for groups that those do not suit.
    numbered: Numbered,
    firsts: Option<Firsts>,
    /// How many batches to let through unfiltered. When over half of a batch passes without
    /// improving a bound, the filter pauses, each time for twice as long.
    paused_for: usize,
    last_pause: usize,
}

/// Serves a `min` of an ascending column, such as the position that puts groups in order. That
/// needs each group's first row in each thread to pass, whatever other threads have found.
#[derive(Clone)]
struct Firsts {
    column: usize,
    sortedness: Sortedness,
    /// A bit for each group's slot in the bounds, set once a row of that group has passed.
    met: Vec<u64>,
}

pub(super) enum Filtered {
    /// Almost every row improves its group's bound, so pre-aggregation would not shrink the batch.
    Improving(RecordBatch),
    Mixed(RecordBatch),
}

impl TopNPrefilter {
    /// A prefilter for the run, if all of its aggregates want the best rows by the same key.
    pub fn of(run: &AggregateRun) -> Option<Self> {
        let (mut wanted, mut least_of) = (None::<(TopNSpec, usize)>, None);
        for (aggregate, inputs) in run.aggregation.aggregates.iter().zip(&run.inputs) {
            let column = |at: usize| match (&inputs.values[at], &inputs.filter) {
                (Input::Column(column), None) => Some(*column),
                _ => None,
            };
            if let Kind::FirstPosition = aggregate.kind {
                let column = column(0)?;
                (*least_of.get_or_insert(column) == column).then_some(())?;
                continue;
            }
            let top_n = aggregate.call()?.top_n()?;
            let column = column(top_n.argument)?;
            let (all, key) = wanted.get_or_insert((top_n, column));
            (*key == column && all.greatest == top_n.greatest).then_some(())?;
            all.n = all.n.max(top_n.n);
        }
        let (top_n, column) = wanted.filter(|it| (1..=MAX_N).contains(&it.0.n))?;
        let firsts = least_of.map(|column| Firsts {
            column,
            sortedness: Sortedness::default(),
            met: vec![],
        });
        let (bounds, numbered) = (Arc::default(), Numbered::default());
        Some(Self { top_n, column, bounds, numbered, firsts, paused_for: 0, last_pause: 0 })
    }

    /// The same for another thread. Neither has been used.
    pub fn for_thread(&self) -> Self {
        let (bounds, firsts) = (Arc::clone(&self.bounds), self.firsts.clone());
        Self { bounds, numbered: Numbered::default(), firsts, ..*self }
    }

    /// The rows that may still matter. Each group keeps at least one.
    pub fn filter(&mut self, batch: RecordBatch, run: &AggregateRun) -> Result<Filtered> {
        let rows = batch.num_rows();
        let Some(Passed { rows: passed, wasted }) = self.passing(&batch, run)? else {
            self.paused_for = self.paused_for.saturating_sub(1);
            return Ok(Filtered::Mixed(batch));
        };
        run.resources.prefiltered_rows.add(rows - passed.len());
        if wasted * 2 > rows {
            self.last_pause = 2 * self.last_pause + 1;
            self.paused_for = self.last_pause;
        }
        // Larger values may be shared between rows, and the buckets would copy them for each.
        let is_narrow = batch.columns().iter().all(|column| column.data_type().is_primitive());
        let filtered = if is_narrow && wasted * MAX_WASTED_FOR_BYPASS <= rows {
            Filtered::Improving
        } else {
            Filtered::Mixed
        };
        if passed.len() == rows {
            return Ok(filtered(batch));
        }
        Ok(filtered(take_record_batch(&batch, &UInt32Array::from(passed))?))
    }

    fn passing(&mut self, batch: &RecordBatch, run: &AggregateRun) -> Result<Option<Passed>> {
        let is_off = match self.bounds.get() {
            None => batch.num_rows() < SAMPLE_ROWS,
            Some(shared) => shared.is_none() && self.numbered.is_off(),
        };
        if is_off || self.paused_for > 0 {
            return Ok(None);
        }
        if let Some(Firsts { column, sortedness, .. }) = &mut self.firsts {
            let column = batch.column(*column);
            if column.null_count() > 0 || !sortedness.stays_sorted(column) {
                return Ok(None);
            }
        }
        let column = batch.column(self.column);
        let keys = self.top_n.keys(column)?;
        let (n, key_nulls) = (self.top_n.n, column.logical_nulls());
        let codes = &batch.columns()[..run.key_types.len()];
        let groups = codes[0].as_primitive_opt::<UInt64Type>().filter(|_| codes.len() == 1);
        let nulls = NullBuffer::union(groups.and_then(Array::nulls), key_nulls.as_ref());
        let valid = |row: &usize| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row));
        let shared = self.bounds.get_or_init(|| {
            let groups = groups?;
            let sample = (0..keys.len()).filter(valid).map(|row| (groups.value(row), keys[row]));
            GroupBounds::new(sample.unzip(), n, &run.resources)
        });
        let (bounds, slots) = match shared.as_ref().zip(groups) {
            Some((bounds, groups)) => (bounds, bounds.slots(groups.values(), nulls.as_ref())),
            None => {
                let sample = || (0..keys.len()).filter(valid).map(|row| keys[row]).collect();
                let Some((bounds, ids)) = self.numbered.number(codes, sample, n, run)? else {
                    return Ok(None);
                };
                (bounds, bounds.slots(&ids, key_nulls.as_ref()))
            }
        };
        let Some(Firsts { met, .. }) = &mut self.firsts else {
            return Ok(Some(bounds.filter(&slots, &keys, |_| false)));
        };
        met.resize(bounds.slot_count().div_ceil(64), 0);
        let passed = bounds.filter(&slots, &keys, |slot| met[slot / 64] >> (slot % 64) & 1 == 0);
        for slot in passed.rows.iter().map(|&row| slots[row as usize] as usize) {
            met[slot / 64] |= 1 << (slot % 64);
        }
        Ok(Some(passed))
    }
}
