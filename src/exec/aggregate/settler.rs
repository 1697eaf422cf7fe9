//! The second phase of a tally alone, for a cluster, whose shuffle has done the first.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use foldhash::quality::RandomState;
use tallyql_udfs::internal::{Call, Rows};

use super::by_value;
use super::by_value::Tally;
use super::resources::Resources;
use super::spread::Spreader;

/// Settles the counts of values whose rows all come here, on one thread, spilling if it must.
pub(crate) struct Settler {
    call: Arc<Call>,
    spreader: Spreader<Tally>,
    resources: Arc<Resources>,
}

impl Settler {
    pub fn new(call: &Arc<Call>, context: &TaskContext) -> Self {
        let neighbours = context.session_config().target_partitions();
        let resources =
            Arc::new(Resources::new(context, neighbours, 0, &ExecutionPlanMetricsSet::new()));
        let spreader = Spreader::new(Tally::new(call), RandomState::default(), &resources);
        Self { call: Arc::clone(call), spreader, resources }
    }

    pub fn add(&mut self, rows: RecordBatch) -> Result<()> {
        self.spreader.add(rows)
    }

    /// The rows that can be in the answer, decoded.
    pub async fn survivors(self) -> Result<Rows> {
        let spreads = vec![self.spreader.finish()?];
        let (parts, _held) = by_value::settle(&self.call, spreads, 1, 1, &self.resources).await?;
        self.call.survivors(&Rows::concat(&parts)?, 1)
    }
}
