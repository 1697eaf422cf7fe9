//! Starting a logical plan, here or on the cluster.

use std::sync::Arc;

use datafusion::common;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::execute_stream;
use futures::TryStreamExt;
use tokio::runtime::Handle;

use super::session::Session;
use crate::exec::cancellation;
use crate::runtime::{QueryHandle, unblock};

/// What the plans of one statement run with.
#[derive(Clone)]
pub(super) struct Job {
    pub session: Arc<Session>,
    pub handle: QueryHandle,
    /// Whether they come from a prepared statement's cache, and need no optimizing.
    pub is_optimized: bool,
}

impl Job {
    /// Optimises `plan` and starts it as one stream.
    pub async fn start(
        &self,
        plan: LogicalPlan,
        state: SessionState,
    ) -> common::Result<SendableRecordBatchStream> {
        if let Some(cluster) = &self.session.settings.cluster {
            return cluster.start(plan, state).await;
        }
        let (job, context) = (self.clone(), state.task_ctx());
        let physical = unblock(move || {
            let plan = if job.is_optimized { plan } else { state.optimize(&plan)? };
            let plan = cancellation::with_window_checks(plan, &job.handle)?;
            let physical = state.query_planner().create_physical_plan(&plan, &state);
            cancellation::with_checks(Handle::current().block_on(physical)?, &job.handle)
        });
        execute_stream(physical.await?, context)
    }

    /// Runs `plan` for its effects.
    pub async fn finish(&self, plan: LogicalPlan, state: SessionState) -> common::Result<()> {
        self.start(plan, state).await?.try_for_each(async |_| Ok(())).await
    }
}
