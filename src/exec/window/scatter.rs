//! The first phase: a thread stores its batches, and scatters their entries into buckets.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::concat_batches;
use datafusion::common::Result;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_expr_common::utils::evaluate_expressions_to_arrays;
use futures::TryStreamExt;

use super::totals::Totals;
use super::windowing::Windowing;
use crate::exec::scan::with_decoded_keys;
use crate::exec::store::{Store, Stored, gather, size_of_batch};

pub(super) const BUCKETS: usize = 256;
/// A table of totals is given up at this size unless it has a tenth fewer partitions than rows.
const TRIAL_PARTITIONS: usize = 128 << 10;

/// Consecutive batches of one partition of the input.
pub(super) struct Chunk {
    /// The columns that are passed on. With totals, each batch is beside its rows' entry numbers.
    pub batches: Vec<(Stored, Option<Stored>)>,
    /// The entries of each bucket.
    pub buckets: Vec<Stored>,
    /// Where each entry is, with the buckets end to end.
    pub places: Stored,
}

pub(super) struct Scatter {
    pub windowing: Arc<Windowing>,
    pub store: Arc<Store>,
    /// The columns of the input that are passed on.
    pub passed: Vec<usize>,
}

/// A chunk that is being filled.
#[derive(Default)]
struct OpenChunk {
    batches: Vec<(Stored, Option<Stored>)>,
    rows: usize,
    totals: Option<Totals>,
    entries: Vec<RecordBatch>,
    entry_bytes: usize,
    buckets: Vec<u32>,
}

impl Scatter {
    pub async fn run(self, mut input: SendableRecordBatchStream) -> Result<Vec<Chunk>> {
        let (mut chunks, mut open) = (vec![], OpenChunk::default());
        while let Some(batch) = input.try_next().await? {
            if batch.num_rows() > 0 && self.add(&batch, &mut open)? {
                chunks.push(self.close(std::mem::take(&mut open))?);
            }
        }
        if open.rows > 0 {
            chunks.push(self.close(open)?);
        }
        Ok(chunks)
    }

    /// Returns whether the chunk is now full.
    fn add(&self, batch: &RecordBatch, open: &mut OpenChunk) -> Result<bool> {
        // A key that the scan has left encoded is passed on as the text that the plan expects.
        let planned = |at: usize| self.windowing.padded_schema.field(self.passed[at]).data_type();
        let passed =
            with_decoded_keys(batch.project(&self.passed)?, |at, _| planned(at).is_string());
        let passed = self.store.keep(passed?)?;
        open.rows += batch.num_rows();
        if self.windowing.totals.is_some() {
            let totals = match &mut open.totals {
                Some(totals) => totals,
                none => none.insert(Totals::new(&self.windowing)?),
            };
            open.batches.push((passed, Some(self.keep_numbers(totals.update(batch)?)?)));
            let hardly_repeats = totals.count() > TRIAL_PARTITIONS.max(open.rows / 10 * 9);
            return Ok(hardly_repeats || totals.size() >= self.store.chunk_bytes);
        }
        open.batches.push((passed, None));
        let keys = evaluate_expressions_to_arrays(&self.windowing.partition_by, batch)?;
        open.buckets.extend(buckets_of(&keys, batch.num_rows())?);
        let entries = batch.project(&self.windowing.read)?;
        open.entry_bytes += size_of_batch(&entries);
        open.entries.push(entries);
        Ok(self.store.fills_chunk(open.rows, open.entry_bytes))
    }

    fn close(&self, open: OpenChunk) -> Result<Chunk> {
        let (entries, buckets) = match open.totals {
            Some(totals) => {
                let entries = totals.into_entries()?;
                let buckets = buckets_of(&entries.columns()[..1], entries.num_rows())?.collect();
                (entries, buckets)
            }
            None => (concat_batches(&open.entries[0].schema(), &open.entries)?, open.buckets),
        };
        drop(open.entries);
        let (order, starts) = counting_sort(&buckets, BUCKETS);
        let lengths: Vec<_> = starts.windows(2).map(|pair| (pair[1] - pair[0]) as usize).collect();
        Ok(Chunk {
            batches: open.batches,
            places: self.keep_numbers(inverse(&order))?,
            buckets: self.store.keep_parts(&gather(&entries, &order.into())?, &lengths)?,
        })
    }

    fn keep_numbers(&self, numbers: UInt32Array) -> Result<Stored> {
        self.store.keep(RecordBatch::try_from_iter([("number", Arc::new(numbers) as ArrayRef)])?)
    }
}

fn buckets_of(keys: &[ArrayRef], rows: usize) -> Result<impl Iterator<Item = u32> + use<>> {
    /// Spreads every bit of a hash into the highest ones, which a repartition has not used up.
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    let mut hashes = vec![0; rows];
    create_hashes(keys, &RandomState::default(), &mut hashes)?;
    let bucket =
        |hash: u64| (hash.wrapping_mul(GOLDEN_RATIO) >> (u64::BITS - BUCKETS.ilog2())) as u32;
    Ok(hashes.into_iter().map(bucket))
}

/// The rows in a stable order of their groups, and where each group starts, followed by the end.
pub(super) fn counting_sort(groups: &[u32], count: usize) -> (Vec<u32>, Vec<u32>) {
    let mut starts = vec![0; count + 1];
    groups.iter().for_each(|&group| starts[group as usize] += 1);
    starts.iter_mut().fold(0, |start, it| start + std::mem::replace(it, start));
    let (mut cursors, mut order) = (starts.clone(), vec![0; groups.len()]);
    for (row, &group) in (0..).zip(groups) {
        let cursor = &mut cursors[group as usize];
        order[*cursor as usize] = row;
        *cursor += 1;
    }
    (order, starts)
}

/// The place of each row in `order`.
pub(super) fn inverse(order: &[u32]) -> UInt32Array {
    let mut places = vec![0; order.len()];
    (0..).zip(order).for_each(|(place, &row)| places[row as usize] = place);
    UInt32Array::from(places)
}
