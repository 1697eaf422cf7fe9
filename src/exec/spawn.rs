//! Running a part of an operator's work on another thread.

use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result};

/// Starts `job` now, as a task of its own. Dropping the future stops it where it next yields.
pub(super) fn spawn<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
    job: F,
) -> futures::future::BoxFuture<'static, Result<T>> {
    let task = SpawnedTask::spawn(job);
    Box::pin(
        async move { task.await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))? },
    )
}
