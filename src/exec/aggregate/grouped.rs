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
use super::buckets::Bucket;
use super::final_phase::FinalAggregator;
use super::partial_phase::{PartialAggregator, gather};
use super::prefilter::{Filtered, TopNPrefilter};
use super::resources::Resources;
use super::run::AggregateRun;
use super::table::GroupTable;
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
    let outputs = in_parallel(inputs.into_iter().map(|mut input| {
        let (run, hasher, mut prefilter) = (Arc::clone(&run), hasher.clone(), prefilter.clone());
        async move {
            let mut partial =
                PartialAggregator::new(GroupTable::new(&run)?, hasher, &run.resources);
            while let Some(batch) = input.try_next().await? {
                if batch.num_rows() == 0 {
                    continue;
                }
                let batch = run.evaluate(&batch)?;
                let filtered = match &mut prefilter {
                    Some(prefilter) => prefilter.filter(batch, &run.resources)?,
                    None => Filtered::Mixed(batch),
                };
                match filtered {
                    Filtered::Improving(batch) => partial.send(batch)?,
                    Filtered::Mixed(batch) => partial.add(batch)?,
                }
            }
            partial.finish()
        }
    }));
    let buckets = gather(outputs.await?)?;
    Ok(Arc::new(Pending { run, buckets: Mutex::new(buckets) }))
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
