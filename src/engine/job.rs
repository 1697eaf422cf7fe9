//! Starting a logical plan, here or on the cluster.

use std::sync::Arc;

use datafusion::common;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::TryStreamExt;
use tokio::runtime::Handle;

use super::session::Session;
use crate::exec::cancellation;
use crate::optimizer::shared_ctes;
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
            shared_ctes::check_repeatable(&plan)?;
            return cluster.start(plan, state).await;
        }
        let (job, context) = (self.clone(), state.task_ctx());
        let physical = unblock(move || {
            let physical = |plan| job.physical(plan, &state);
            let plan = match job.is_optimized {
                true => plan,
                false => shared_ctes::optimize(&plan, &state, &physical, &job.handle)?,
            };
            cancellation::with_checks(physical(plan)?, &job.handle)
        });
        execute_stream(physical.await?, context)
    }

    /// The operators for an optimized plan. Blocks.
    fn physical(
        &self,
        plan: LogicalPlan,
        state: &SessionState,
    ) -> common::Result<Arc<dyn ExecutionPlan>> {
        let plan = cancellation::with_window_checks(plan, &self.handle)?;
        let physical = state.query_planner().create_physical_plan(&plan, state);
        Handle::current().block_on(physical)
    }

    /// Runs `plan` for its effects.
    pub async fn finish(&self, plan: LogicalPlan, state: SessionState) -> common::Result<()> {
        self.start(plan, state).await?.try_for_each(async |_| Ok(())).await
    }
}
