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
        let (handle, context) = (self.handle.clone(), state.task_ctx());
        let physical = unblock(move || {
            let physical = Handle::current().block_on(state.create_physical_plan(&plan))?;
            match plan {
                // These show the plan, and the checks are no part of it.
                LogicalPlan::Explain(_) | LogicalPlan::Analyze(_) => Ok(physical),
                _ => cancellation::with_checks(physical, &handle),
            }
        });
        execute_stream(physical.await?, context)
    }

    /// Runs `plan` for its effects.
    pub async fn finish(&self, plan: LogicalPlan, state: SessionState) -> common::Result<()> {
        self.start(plan, state).await?.try_for_each(async |_| Ok(())).await
    }
}
