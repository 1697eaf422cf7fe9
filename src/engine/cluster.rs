//! What an engine needs of a cluster.

use std::fmt::Debug;

use async_trait::async_trait;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::LogicalPlan;

/// Other machines that run an engine's queries.
#[async_trait]
pub(crate) trait Cluster: Debug + Send + Sync {
    /// Optimizes and runs `plan`, and starts reading its result.
    async fn start(
        &self,
        plan: LogicalPlan,
        state: SessionState,
    ) -> Result<SendableRecordBatchStream>;
}
