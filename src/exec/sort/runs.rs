//! Making sorted runs of the input, and merging them.

use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalSortExpr;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryFutureExt, TryStreamExt};

use super::layout::Layout;
use super::ranges::{Ranges, Run};
use crate::exec::spawn::spawn;
use crate::exec::store::{Store, Stored, gather, size_of_batch};

/// A range of this size is sorted within the cache.
const RANGE_BYTES: usize = 4 << 20;
/// With very many runs a range is larger, so that its slice of each is worth copying.
const MIN_SLICE_BYTES: usize = 16 << 10;
/// A merge holds one block of each run on disk, so a block is this many times smaller than a chunk.
const BLOCKS_PER_CHUNK: usize = 16;
/// A thread merges its runs on disk whenever it has this many of about one length.
const FAN_IN: usize = 32;

type Batches = BoxStream<'static, Result<RecordBatch>>;

/// The rows of all inputs in order, in batches of at most `batch_size`.
pub(in crate::exec) fn sorted(
    inputs: Vec<Batches>,
    schema: SchemaRef,
    order: &[PhysicalSortExpr],
    store: Arc<Store>,
    batch_size: usize,
) -> Result<Batches> {
    let sorter = Sorter { layout: Arc::new(Layout::new(schema, order)?), store };
    let batches = async move {
        let tasks = inputs.into_iter().map(|input| spawn(sorter.clone().runs_of(input)));
        let runs = futures::future::try_join_all(tasks).await?;
        let ranges = sorter.ranges(runs.into_iter().flatten().collect())?;
        let threads = sorter.store.threads;
        let sort = move |slices: Result<Vec<RecordBatch>>| {
            let layout = Arc::clone(&sorter.layout);
            spawn(async move {
                let (batch, order) = layout.sort(slices?)?;
                in_batches(&layout.without_keys(&batch)?, &order, batch_size)
                    .collect::<Result<Vec<_>>>()
            })
        };
        let sorted = stream::iter(ranges).map(sort).buffered(threads + 1);
        Result::Ok(sorted.map_ok(|batches| stream::iter(batches).map(Result::Ok)).try_flatten())
    };
    Ok(batches.try_flatten_stream().boxed())
}

fn in_batches(
    batch: &RecordBatch,
    order: &UInt32Array,
    rows: usize,
) -> impl Iterator<Item = Result<RecordBatch>> {
    let starts = (0..order.len()).step_by(rows);
    starts.map(move |start| gather(batch, &order.slice(start, rows.min(order.len() - start))))
}

#[derive(Clone)]
struct Sorter {
    layout: Arc<Layout>,
    store: Arc<Store>,
}

impl Sorter {
    /// The runs of one partition, the earliest first.
    async fn runs_of(self, mut input: Batches) -> Result<Vec<Run>> {
        // Each run on disk is beside the number of merges that it has been through.
        let (mut on_disk, mut in_memory) = (Vec::<(Run, usize)>::new(), vec![]);
        while let Some(batch) = self.next_chunk(&mut input).await? {
            let bytes = size_of_batch(&batch);
            let lease = self.store.reserve(bytes).map(Arc::new);
            let (fits, mut run) = (lease.is_some(), Run::default());
            run.push(&batch, Stored::in_memory(batch.clone(), bytes, lease), &self.layout)?;
            in_memory.push(run);
            if fits {
                continue;
            }
            on_disk.push((self.merge_to_disk(std::mem::take(&mut in_memory)).await?, 0));
            while let Some(first) = on_disk.len().checked_sub(FAN_IN)
                && on_disk[first].1 == on_disk[on_disk.len() - 1].1
            {
                let merges = on_disk[first].1 + 1;
                let runs = on_disk.split_off(first).into_iter().map(|(run, _)| run).collect();
                on_disk.push((self.merge_to_disk(runs).await?, merges));
            }
        }
        Ok(on_disk.into_iter().map(|(run, _)| run).chain(in_memory).collect())
    }

    /// The next chunk of the input, sorted.
    async fn next_chunk(&self, input: &mut Batches) -> Result<Option<RecordBatch>> {
        let (mut batches, mut rows, mut bytes) = (vec![], 0, 0);
        while !self.store.fills_chunk(rows, bytes) {
            let Some(batch) = input.try_next().await? else {
                // A stream need not bear being polled past its end, and may hold memory until dropped.
                *input = stream::empty().boxed();
                break;
            };
            let batch = self.layout.with_keys(&batch)?;
            (rows, bytes) = (rows + batch.num_rows(), bytes + size_of_batch(&batch));
            batches.push(batch);
        }
        if rows == 0 {
            return Ok(None);
        }
        let (batch, order) = self.layout.sort(batches)?;
        gather(&batch, &order).map(Some)
    }

    fn ranges(&self, runs: Vec<Run>) -> Result<Ranges> {
        let bytes = RANGE_BYTES.max(runs.len() * MIN_SLICE_BYTES).min(self.store.chunk_bytes);
        Ranges::new(runs, bytes, Arc::clone(&self.layout))
    }

    async fn merge_to_disk(&self, runs: Vec<Run>) -> Result<Run> {
        let mut merged = Run::default();
        for slices in self.ranges(runs)? {
            let (batch, order) = self.layout.sort(slices?)?;
            let row_bytes = size_of_batch(&batch) / batch.num_rows().max(1) + 1;
            let rows = (self.store.chunk_bytes / BLOCKS_PER_CHUNK / row_bytes).max(1);
            for block in in_batches(&batch, &order, rows) {
                let block = block?;
                merged.push(&block, self.store.spill(&block)?, &self.layout)?;
            }
            // A cancelled query's tasks end where they yield.
            tokio::task::yield_now().await;
        }
        Ok(merged)
    }
}
