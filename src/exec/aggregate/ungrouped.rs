//! An aggregate with no `GROUP BY`. Tallies and `DISTINCT` are split by value, quantiles are
//! selected from values that can spill, and the rest is merged as usual.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, Int64Array, RecordBatch};
use arrow::compute::{cast, filter_record_batch};
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::Accumulator;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_expr_common::utils::evaluate_expressions_to_arrays;
use foldhash::quality::RandomState;
use futures::TryStreamExt;
use parking_lot::Mutex;
use tallyql_udfs::internal::each_ordered_float;

use super::aggregation::{Aggregation, Kind};
use super::by_value;
use super::by_value::Tally;
use super::distinct::DistinctValues;
use super::final_phase::FinalAggregator;
use super::partial_phase::{PartialAggregator, PartialOutput, gather};
use super::quantile::QuantileValues;
use super::reduce::Reduce;
use super::resources::Resources;
use super::tasks::in_parallel;

/// One thread's part of one aggregate, while it reads its input.
enum Part {
    Whole(Box<dyn Accumulator>),
    Tally(Box<PartialAggregator<Tally>>),
    Distinct(Box<PartialAggregator<DistinctValues>>),
    Quantile(QuantileValues),
    /// A quantile that uses the values of an earlier one.
    Shared,
}

/// The same once it has read it all.
enum Output {
    Whole(Box<dyn Accumulator>),
    ByValue(Box<PartialOutput>),
    Quantile(QuantileValues),
    Shared,
}

/// For each aggregate, the one that holds its state: itself, or an earlier quantile of its values.
fn owners(aggregation: &Aggregation) -> Vec<usize> {
    let mut quantiles = HashMap::new();
    let aggregates = aggregation.aggregates.iter().enumerate();
    let owners =
        aggregates.map(|(at, aggregate)| match (&aggregate.kind, &aggregate.inputs()[..]) {
            (Kind::Quantile(_), [values, ..])
                if aggregate.filter.is_none() && !is_volatile(values) =>
            {
                *quantiles.entry(Arc::clone(values)).or_insert(at)
            }
            _ => at,
        });
    owners.collect()
}

fn merge(merged: &mut dyn Accumulator, mut part: Box<dyn Accumulator>) -> Result<()> {
    let state = part.state()?;
    merged.merge_batch(&state.iter().map(ScalarValue::to_array).collect::<Result<Vec<_>>>()?)
}

pub(super) async fn aggregate(
    aggregation: Arc<Aggregation>,
    inputs: Vec<SendableRecordBatchStream>,
    resources: Arc<Resources>,
) -> Result<RecordBatch> {
    let hasher = RandomState::default();
    let threads = inputs.into_iter().map(|input| {
        partial_phase(Arc::clone(&aggregation), input, hasher.clone(), Arc::clone(&resources))
    });
    let (threads, _reserved): (Vec<_>, Vec<_>) = in_parallel(threads).await?.into_iter().unzip();
    let mut threads: Vec<_> = threads.into_iter().map(Vec::into_iter).collect();
    let (mut columns, mut quantiles) = (vec![], HashMap::new());
    for (at, (aggregate, owner)) in
        aggregation.aggregates.iter().zip(owners(&aggregation)).enumerate()
    {
        let (mut merged, mut outputs) = (aggregate.function.create_accumulator()?, vec![]);
        for output in threads.iter_mut().filter_map(Iterator::next) {
            match output {
                Output::Whole(whole) => merge(merged.as_mut(), whole)?,
                Output::ByValue(output) => outputs.push(*output),
                Output::Quantile(values) => quantiles
                    .entry(at)
                    .or_insert_with(|| QuantileValues::new(&resources))
                    .append(values),
                Output::Shared => {}
            }
        }
        columns.push(match (&aggregate.kind, quantiles.get(&owner)) {
            (Kind::Ours(call), _) if call.is_tally() => {
                by_value::finish(call, outputs, 1, resources.threads, &resources).await?
            }
            (Kind::Quantile(fraction), Some(values)) => {
                let quantile = Float64Array::from(vec![values.quantile(*fraction).await?]);
                cast(&quantile, aggregation.schema.field(at).data_type())?
            }
            (Kind::Distinct(_), _) => {
                let parts = of_distinct(&aggregation, at, outputs, &resources).await?;
                parts.into_iter().try_for_each(|part| merge(merged.as_mut(), part))?;
                merged.evaluate()?.to_array()?
            }
            _ => merged.evaluate()?.to_array()?,
        });
    }
    Ok(RecordBatch::try_new(Arc::clone(&aggregation.schema), columns)?)
}

/// Each thread's accumulator for one aggregate, fed the distinct values of some buckets.
async fn of_distinct(
    aggregation: &Arc<Aggregation>,
    aggregate: usize,
    outputs: Vec<PartialOutput>,
    resources: &Arc<Resources>,
) -> Result<Vec<Box<dyn Accumulator>>> {
    let buckets = gather(outputs)?;
    let threads = resources.threads.min(buckets.len());
    let buckets = Arc::new(Mutex::new(buckets));
    in_parallel((0..threads).map(|_| {
        let (aggregation, buckets) = (Arc::clone(aggregation), Arc::clone(&buckets));
        let mut aggregator = FinalAggregator::new(Arc::clone(resources));
        async move {
            let aggregate = &aggregation.aggregates[aggregate];
            let mut accumulator = aggregate.function.create_accumulator()?;
            let Some(argument) = aggregate.distinct() else { return Ok(accumulator) };
            let fresh = || Ok(DistinctValues::new(&[], argument));
            while let Some(values) = aggregator.next(fresh, || buckets.lock().pop()).await? {
                accumulator.update_batch(&match argument.is_read {
                    true => values.finish(argument)?,
                    false => {
                        vec![Arc::new(Int64Array::from_value(1, values.distinct())) as ArrayRef]
                    }
                })?;
            }
            Ok(accumulator)
        }
    }))
    .await
}

async fn partial_phase(
    aggregation: Arc<Aggregation>,
    mut input: SendableRecordBatchStream,
    hasher: RandomState,
    resources: Arc<Resources>,
) -> Result<(Vec<Output>, MemoryReservation)> {
    let mut parts = vec![];
    for (at, (aggregate, owner)) in
        aggregation.aggregates.iter().zip(owners(&aggregation)).enumerate()
    {
        let hasher = hasher.clone();
        parts.push(match &aggregate.kind {
            _ if owner != at => Part::Shared,
            Kind::Ours(call) if call.is_tally() => {
                Part::Tally(PartialAggregator::new(Tally::new(call), hasher, &resources).into())
            }
            Kind::Distinct(argument) => {
                let values = DistinctValues::new(&[], argument);
                Part::Distinct(PartialAggregator::new(values, hasher, &resources).into())
            }
            Kind::Quantile(_) => Part::Quantile(QuantileValues::new(&resources)),
            _ => Part::Whole(aggregate.function.create_accumulator()?),
        });
    }
    let inputs: Vec<_> = aggregation.aggregates.iter().map(|it| it.inputs()).collect();
    let reservation = resources.reserve_result();
    while let Some(batch) = input.try_next().await? {
        let mut size = 0;
        for ((part, inputs), aggregate) in
            parts.iter_mut().zip(&inputs).zip(&aggregation.aggregates)
        {
            let batch = match &aggregate.filter {
                Some(filter) => {
                    let passes = filter.evaluate(&batch)?.into_array(batch.num_rows())?;
                    &filter_record_batch(&batch, passes.as_boolean())?
                }
                None => &batch,
            };
            let values = || evaluate_expressions_to_arrays(inputs, batch);
            match (part, aggregate.distinct()) {
                (Part::Tally(tally), _) => {
                    tally.add(tally.local().call().rows(&values()?, None, None)?.to_batch()?)?
                }
                (Part::Distinct(distinct), Some(argument)) => {
                    distinct.add(DistinctValues::rows(batch, &[], argument, None)?)?
                }
                (Part::Quantile(all), _) => {
                    let floats = inputs[0].evaluate(batch)?.into_array(batch.num_rows())?;
                    let mut new = Vec::with_capacity(floats.len());
                    each_ordered_float(&floats, None, |_, value| new.push(value))?;
                    all.add(&new)?
                }
                (Part::Whole(whole), _) => {
                    whole.update_batch(&values()?)?;
                    size += whole.size();
                }
                (Part::Distinct(_) | Part::Shared, _) => {}
            }
        }
        reservation.try_resize(size)?;
    }
    let finish = |part| {
        Ok(match part {
            Part::Whole(whole) => Output::Whole(whole),
            Part::Tally(tally) => Output::ByValue(tally.finish()?.into()),
            Part::Distinct(distinct) => Output::ByValue(distinct.finish()?.into()),
            Part::Quantile(values) => Output::Quantile(values),
            Part::Shared => Output::Shared,
        })
    };
    Ok((parts.into_iter().map(finish).collect::<Result<_>>()?, reservation))
}
