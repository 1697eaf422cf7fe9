//! An aggregate with no `GROUP BY`: its tallies are split by value, and the rest merged as usual.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::filter_record_batch;
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::Accumulator;
use datafusion::physical_expr_common::utils::evaluate_expressions_to_arrays;
use foldhash::quality::RandomState;
use futures::TryStreamExt;

use super::aggregation::Aggregation;
use super::by_value;
use super::by_value::Tally;
use super::partial_phase::{PartialAggregator, PartialOutput};
use super::resources::Resources;
use super::tasks::in_parallel;

/// One thread's part of one aggregate.
enum Part<T> {
    Whole(Box<dyn Accumulator>),
    ByValue(T),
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
    let mut columns = vec![];
    for (function, call) in aggregation.functions.iter().zip(&aggregation.calls) {
        let (mut merged, mut outputs) = (function.create_accumulator()?, vec![]);
        for part in threads.iter_mut().filter_map(Iterator::next) {
            match part {
                Part::ByValue(output) => outputs.push(output),
                Part::Whole(mut whole) => {
                    let state = whole.state()?;
                    merged.merge_batch(
                        &state.iter().map(ScalarValue::to_array).collect::<Result<Vec<_>>>()?,
                    )?;
                }
            }
        }
        columns.push(match call.as_ref().filter(|call| call.is_tally()) {
            Some(call) => by_value::finish(call, outputs, 1, resources.threads, &resources).await?,
            None => merged.evaluate()?.to_array()?,
        });
    }
    Ok(RecordBatch::try_new(Arc::clone(&aggregation.schema), columns)?)
}

async fn partial_phase(
    aggregation: Arc<Aggregation>,
    mut input: SendableRecordBatchStream,
    hasher: RandomState,
    resources: Arc<Resources>,
) -> Result<(Vec<Part<PartialOutput>>, MemoryReservation)> {
    let mut parts = vec![];
    for (function, call) in aggregation.functions.iter().zip(&aggregation.calls) {
        parts.push(match call.as_ref().filter(|call| call.is_tally()) {
            Some(call) => {
                Part::ByValue(PartialAggregator::new(Tally::new(call), hasher.clone(), &resources))
            }
            None => Part::Whole(function.create_accumulator()?),
        });
    }
    let inputs: Vec<_> = (0..parts.len()).map(|at| aggregation.inputs(at)).collect();
    let reservation = resources.reserve_result();
    while let Some(batch) = input.try_next().await? {
        let mut size = 0;
        for ((part, inputs), filter) in parts.iter_mut().zip(&inputs).zip(&aggregation.filters) {
            let batch = match filter {
                Some(filter) => {
                    let passes = filter.evaluate(&batch)?.into_array(batch.num_rows())?;
                    &filter_record_batch(&batch, passes.as_boolean())?
                }
                None => &batch,
            };
            let values = evaluate_expressions_to_arrays(inputs, batch)?;
            match part {
                Part::ByValue(tally) => {
                    tally.add(tally.local().call().rows(&values, None, None)?.to_batch()?)?
                }
                Part::Whole(whole) => {
                    whole.update_batch(&values)?;
                    size += whole.size();
                }
            }
        }
        reservation.try_resize(size)?;
    }
    let finish = |part| match part {
        Part::Whole(whole) => Ok(Part::Whole(whole)),
        Part::ByValue(tally) => PartialAggregator::finish(tally).map(Part::ByValue),
    };
    Ok((parts.into_iter().map(finish).collect::<Result<_>>()?, reservation))
}
