//! One run of the operator, through its three phases.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, UInt32Array};
use arrow::compute::concat_batches;
use arrow::datatypes::UInt32Type;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::Count;
use futures::{StreamExt, TryStreamExt, stream};

use super::ordered;
use super::oversized::Oversized;
use super::scatter::{BUCKETS, Chunk, Scatter};
use super::totals::Totals;
use super::windowing::Windowing;
use crate::exec::spawn::spawn;
use crate::exec::store::{Store, Stored, gather};

/// Neighbouring buckets are answered together until they have this many entries.
const MIN_JOB_ROWS: usize = 16 << 10;
/// Answering in memory takes about this much for each entry, beside two copies of the entry.
const WORKING_ROW_BYTES: usize = 48;

#[derive(Clone)]
pub(super) struct WindowRun {
    pub windowing: Arc<Windowing>,
    pub store: Arc<Store>,
    pub context: Arc<TaskContext>,
    pub streamed_buckets: Count,
    pub held_partitions: Count,
}

/// A chunk, with the answers for its entries from each job.
pub(super) struct Answered {
    chunk: Chunk,
    answers: Vec<Stored>,
}

/// The entries of neighbouring buckets.
struct Job {
    entries: Vec<Stored>,
    /// How many are from each chunk.
    lengths: Vec<usize>,
}

impl WindowRun {
    /// The chunks of each input, with the columns that are `passed` on.
    pub async fn answer(
        self,
        inputs: Vec<SendableRecordBatchStream>,
        passed: Vec<usize>,
    ) -> Result<Vec<Vec<Answered>>> {
        let scatter = |input| {
            let (windowing, store) = (Arc::clone(&self.windowing), Arc::clone(&self.store));
            spawn(Scatter { windowing, store, passed: passed.clone() }.run(input))
        };
        let scattering: Vec<_> = inputs.into_iter().map(scatter).collect();
        let partitions = futures::future::try_join_all(scattering).await?;
        let counts: Vec<_> = partitions.iter().map(Vec::len).collect();
        let mut chunks: Vec<_> = partitions.into_iter().flatten().collect();

        // The largest go first, so that no thread is left with one at the end.
        let mut jobs: Vec<_> = self.jobs(&mut chunks).into_iter().enumerate().collect();
        jobs.sort_by_cached_key(|(_, job)| Reverse(job.lengths.iter().sum::<usize>()));
        let (threads, run) = (self.store.threads, self.clone());
        let start = move |(at, job): (usize, Job)| {
            let run = run.clone();
            spawn(async move { Ok((at, run.answer_job(job).await?)) })
        };
        let mut done: Vec<_> =
            stream::iter(jobs).map(start).buffer_unordered(threads).try_collect().await?;
        done.sort_by_key(|(at, _)| *at);

        let mut parts: Vec<_> = done.into_iter().map(|(_, parts)| parts.into_iter()).collect();
        let mut answered = chunks.into_iter().map(|chunk| Answered {
            chunk,
            answers: parts.iter_mut().filter_map(Iterator::next).collect(),
        });
        Ok(counts.into_iter().map(|count| answered.by_ref().take(count).collect()).collect())
    }

    /// Takes the entries out of the chunks.
    fn jobs(&self, chunks: &mut [Chunk]) -> Vec<Job> {
        let (mut spans, mut rows, mut bytes) = (Vec::<Range<usize>>::new(), 0, 0);
        for bucket in 0..BUCKETS {
            let parts = chunks.iter().map(|chunk| &chunk.buckets[bucket]);
            let (own_rows, own_bytes) =
                parts.fold((0, 0), |(rows, bytes), it| (rows + it.rows, bytes + it.bytes));
            (rows, bytes) = (rows + own_rows, bytes + own_bytes);
            match spans.last_mut() {
                Some(span) if rows <= MIN_JOB_ROWS && bytes <= self.store.chunk_bytes => {
                    span.end += 1
                }
                _ => {
                    spans.push(bucket..bucket + 1);
                    (rows, bytes) = (own_rows, own_bytes);
                }
            }
        }
        let mut buckets: Vec<_> =
            chunks.iter_mut().map(|chunk| std::mem::take(&mut chunk.buckets).into_iter()).collect();
        let job = |span: Range<usize>| {
            let mut job = Job { entries: vec![], lengths: vec![] };
            for chunk in &mut buckets {
                let first = job.entries.len();
                job.entries.extend(chunk.by_ref().take(span.len()).filter(|it| it.rows > 0));
                job.lengths.push(job.entries[first..].iter().map(|it| it.rows).sum());
            }
            job
        };
        spans.into_iter().map(job).filter(|job| !job.entries.is_empty()).collect()
    }

    /// The answers for the entries from each chunk.
    async fn answer_job(self, Job { entries, lengths }: Job) -> Result<Vec<Stored>> {
        let Self { windowing, store, context, streamed_buckets, held_partitions } = self;
        let rows: usize = lengths.iter().sum();
        let bytes = 2 * entries.iter().map(|it| it.bytes).sum::<usize>() + rows * WORKING_ROW_BYTES;
        let working = MemoryConsumer::new("window").register(context.memory_pool());
        let fits = bytes <= store.chunk_bytes || working.try_grow(bytes).is_ok();
        let can_be_numbered = rows < i32::MAX as usize;
        if !(fits && can_be_numbered) && windowing.totals.is_none() {
            streamed_buckets.add(1);
            let bucket = Oversized { windowing, store, context, held_partitions };
            return bucket.answer(entries, lengths).await;
        } else if !can_be_numbered {
            return datafusion::common::resources_err!("a window's partition of {rows} rows");
        }
        let entries = concatenated(entries)?;
        let answers = match windowing.totals {
            Some(_) => Totals::new(&windowing)?.answer(&entries)?,
            None => ordered::answer(&windowing, &entries)?,
        };
        store.keep_parts(&answers, &lengths)
    }
}

/// There is at least one part.
fn concatenated(parts: Vec<Stored>) -> Result<RecordBatch> {
    let batches = parts.iter().map(Stored::read).collect::<Result<Vec<_>>>()?;
    Ok(concat_batches(&batches[0].schema(), &batches)?)
}

fn numbers(stored: &Stored) -> Result<UInt32Array> {
    Ok(stored.read()?.column(0).as_primitive::<UInt32Type>().clone())
}

impl Answered {
    /// Each batch of the columns that are passed on, beside the answers for its rows.
    pub fn into_batches(self) -> Result<impl Iterator<Item = Result<(RecordBatch, RecordBatch)>>> {
        let (answers, places) = (concatenated(self.answers)?, numbers(&self.chunk.places)?);
        // With totals, the answers in the order of the entries' numbers.
        let has_totals = self.chunk.batches.iter().any(|(_, entries)| entries.is_some());
        let answers = if has_totals { gather(&answers, &places)? } else { answers };
        let mut start = 0;
        Ok(self.chunk.batches.into_iter().map(move |(passed, entries)| {
            let rows = match &entries {
                Some(entries) => numbers(entries)?,
                None => places.slice(start, passed.rows),
            };
            start += passed.rows;
            Ok((passed.read()?, gather(&answers, &rows)?))
        }))
    }
}
