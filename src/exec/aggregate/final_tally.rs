//! The final phase of a tally on its own, for a cluster, where a shuffle has partitioned the
//! values.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use foldhash::quality::RandomState;
use tallyql_udfs::internal::{Call, StateRows};

use super::by_value;
use super::by_value::Tally;
use super::partial_phase::PartialAggregator;
use super::resources::Resources;

/// Adds up the counts of values whose rows all come here, on one thread, spilling if it must.
pub(crate) struct FinalTally {
    call: Arc<Call>,
    partial: PartialAggregator<Tally>,
    resources: Arc<Resources>,
}

impl FinalTally {
    pub fn new(call: &Arc<Call>, context: &TaskContext) -> Self {
        let neighbours = context.session_config().target_partitions();
        let resources =
            Arc::new(Resources::new(context, neighbours, 0, &ExecutionPlanMetricsSet::new()));
        let partial = PartialAggregator::new(Tally::new(call), RandomState::default(), &resources);
        Self { call: Arc::clone(call), partial, resources }
    }

    pub fn add(&mut self, rows: RecordBatch) -> Result<()> {
        self.partial.add(rows)
    }

    /// The rows that can be in the answer, decoded.
    pub async fn survivors(self) -> Result<StateRows> {
        let outputs = vec![self.partial.finish()?];
        let (parts, _held) =
            by_value::survivors_of(&self.call, outputs, 1, 1, &self.resources).await?;
        self.call.survivors(&StateRows::concat(&parts)?, 1)
    }
}
