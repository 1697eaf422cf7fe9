//! Running the parts of a phase at the same time.

use datafusion::common::runtime::JoinSet;
use datafusion::common::{DataFusionError, Result};
use futures::TryFutureExt;

/// Runs each job as a task of its own. The first error, or dropping the future, stops them all.
pub(super) async fn in_parallel<T: Send + 'static>(
    jobs: impl IntoIterator<Item = impl Future<Output = Result<T>> + Send + 'static>,
) -> Result<Vec<T>> {
    let mut tasks = JoinSet::new();
    for (at, job) in jobs.into_iter().enumerate() {
        tasks.spawn(job.map_ok(move |result| (at, result)));
    }
    let mut results = vec![];
    while let Some(joined) = tasks.join_next().await {
        results.push(joined.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))??);
    }
    results.sort_by_key(|(at, _)| *at);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}
