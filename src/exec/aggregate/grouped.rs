//! An aggregate with `GROUP BY`, split by group.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use foldhash::quality::RandomState;
use futures::{Stream, TryStreamExt, stream};
use parking_lot::Mutex;

use super::aggregation::Aggregation;
use super::buckets::{BATCH_ROWS, Bucket, slices};
use super::distinct::DistinctValues;
use super::final_phase::FinalAggregator;
use super::partial_phase::{PartialAggregator, PartialOutput, gather};
use super::prefilter::{Filtered, TopNPrefilter};
use super::resources::Resources;
use super::run::AggregateRun;
use super::table::{Content, GroupTable};
use super::tasks::in_parallel;

/// The buckets that no thread has taken yet.
pub(super) struct Pending {
    run: Arc<AggregateRun>,
    buckets: Mutex<Vec<Bucket>>,
}

pub(super) async fn partial_phase(
    aggregation: Arc<Aggregation>,
    schema: SchemaRef,
    inputs: Vec<SendableRecordBatchStream>,
    resources: Arc<Resources>,
) -> Result<Arc<Pending>> {
    let run = Arc::new(AggregateRun::new(aggregation, &schema, resources)?);
    let hasher = RandomState::default();
    let prefilter = TopNPrefilter::of(&run);
    let threads = inputs.into_iter().map(|input| {
        read_input(
            Arc::clone(&run),
            input,
            hasher.clone(),
            prefilter.as_ref().map(TopNPrefilter::for_thread),
        )
    });
    let (mut partials, distinct): (Vec<_>, Vec<_>) =
        in_parallel(threads).await?.into_iter().unzip();
    let mut distinct: Vec<_> = distinct.into_iter().map(Vec::into_iter).collect();
    let aggregates = run.aggregation.aggregates.iter().enumerate();
    for at in Vec::from_iter(aggregates.filter_map(|(at, it)| it.distinct().map(|_| at))) {
        let buckets = gather(distinct.iter_mut().filter_map(Iterator::next).collect())?;
        while partials.len() < run.resources.threads.min(buckets.len()) {
            partials.push(new_partial(&run, &hasher)?);
        }
        let buckets = Arc::new(Mutex::new(buckets));
        let add = |partial| add_distinct(Arc::clone(&run), at, Arc::clone(&buckets), partial);
        partials = in_parallel(partials.into_iter().map(add)).await?;
    }
    let outputs = in_parallel(partials.into_iter().map(|partial| async { partial.finish() }));
    let buckets = gather(outputs.await?)?;
    Ok(Arc::new(Pending { run, buckets: Mutex::new(buckets) }))
}

type Partial = PartialAggregator<GroupTable>;

fn new_partial(run: &Arc<AggregateRun>, hasher: &RandomState) -> Result<Partial> {
    Ok(PartialAggregator::new(GroupTable::new(run)?, hasher.clone(), &run.resources))
}

/// One thread's pass over its input. It also gives the values of each call with `DISTINCT`.
async fn read_input(
    run: Arc<AggregateRun>,
    mut input: SendableRecordBatchStream,
    hasher: RandomState,
    mut prefilter: Option<TopNPrefilter>,
) -> Result<(Partial, Vec<PartialOutput>)> {
    let (mut partial, mut distinct) = (new_partial(&run, &hasher)?, vec![]);
    for aggregate in &run.aggregation.aggregates {
        if let Some(argument) = aggregate.distinct() {
            let values = DistinctValues::new(&run.key_types, argument);
            let values = PartialAggregator::new(values, hasher.clone(), &run.resources);
            distinct.push((values, argument, aggregate.filter.as_ref()));
        }
    }
    while let Some(input) = input.try_next().await? {
        if input.num_rows() == 0 {
            continue;
        }
        let batch = run.evaluate(&input)?;
        for (values, argument, filter) in &mut distinct {
            let keys = &batch.columns()[..run.key_types.len()];
            values.add(DistinctValues::rows(&input, keys, argument, *filter)?)?;
        }
        let filtered = match &mut prefilter {
            Some(prefilter) => prefilter.filter(batch, &run)?,
            None => Filtered::Mixed(batch),
        };
        match filtered {
            Filtered::Improving(batch) => partial.send(batch)?,
            Filtered::Mixed(batch) => partial.add(batch)?,
        }
    }
    let distinct = distinct.into_iter().map(|(values, ..)| values.finish());
    Ok((partial, distinct.collect::<Result<_>>()?))
}

/// Feeds one aggregate the distinct values of whichever buckets this thread gets to first.
async fn add_distinct(
    run: Arc<AggregateRun>,
    aggregate: usize,
    buckets: Arc<Mutex<Vec<Bucket>>>,
    mut partial: Partial,
) -> Result<Partial> {
    let Some(argument) = run.aggregation.aggregates[aggregate].distinct() else {
        return Ok(partial);
    };
    let mut aggregator = FinalAggregator::new(Arc::clone(&run.resources));
    let fresh = || Ok(DistinctValues::new(&run.key_types, argument));
    while let Some(values) = aggregator.next(fresh, || buckets.lock().pop()).await? {
        let mut keys = values.finish(argument)?;
        let values = keys.split_off(run.key_types.len()).into_iter().map(|it| ("input", it));
        let batch = Content::Of(aggregate).batch(keys, values)?;
        slices(batch, BATCH_ROWS).try_for_each(|slice| partial.add(slice?))?;
    }
    Ok(partial)
}

/// The results of whichever buckets this partition gets to first.
pub(super) fn final_phase(pending: Arc<Pending>) -> impl Stream<Item = Result<RecordBatch>> {
    let aggregator = FinalAggregator::new(Arc::clone(&pending.run.resources));
    stream::try_unfold((pending, aggregator), |(pending, mut aggregator)| async move {
        let table =
            aggregator.next(|| GroupTable::new(&pending.run), || pending.buckets.lock().pop());
        let Some(table) = table.await? else { return Ok(None) };
        Ok(Some((table.finish().await?, (pending, aggregator))))
    })
}
