//! Running a query into a file or a folder.

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;

use super::job::Job;
use crate::exec::copy;
use crate::sql::CopyTarget;

pub(super) async fn copy(
    job: &Job,
    input: LogicalPlan,
    target: CopyTarget,
    state: SessionState,
) -> Result<()> {
    let threads = state.config().target_partitions().min(job.session.settings.threads);
    let options = target.options.threads(threads).memory_limit(job.session.pool.limit());
    let context = state.task_ctx();
    let rows = job.start(input, state).await?;
    copy::copy(rows, CopyTarget { options, ..target }, context, &job.handle).await.map(drop)
}
