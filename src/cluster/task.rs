//! A task on an executor.
//!
//! It runs on the engine's threads, whose stacks have room for the deepest plan, and under a
//! [`QueryHandle`], since Ballista only stops waiting for a task that it has cancelled.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::JobId;
use ballista_core::serde::protobuf::ShuffleWritePartition;
use ballista_executor::execution_engine::{
    DefaultExecutionEngine, ExecutionEngine, QueryStageExecutor,
};
use datafusion::common::{DataFusionError, Result, internal_err};
use datafusion::execution::{FunctionRegistry, TaskContext};
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::prelude::SessionConfig;
use futures::{StreamExt, stream};
use parking_lot::Mutex;

use super::plan::Plan;
use super::task_report::TaskReport;
use crate::engine::Engine;
use crate::exec::cancellation::with_checks;
use crate::exec::scan::Batches;
use crate::runtime::QueryHandle;
use crate::runtime::Report;

/// Runs one partition of a decoded plan, until its task is cancelled.
pub(super) fn execute(plan: Plan, partition: usize, context: &Arc<TaskContext>) -> Result<Batches> {
    let Some(handle) = context.session_config().get_extension::<QueryHandle>() else {
        return internal_err!("a stage was run outside a task");
    };
    let rows = with_checks(plan, &handle)?.execute(partition, Arc::clone(context))?;
    let cancelled = stream::once({
        let handle = Arc::clone(&handle);
        async move { handle.check_cancelled() }
    });
    let cancelled = cancelled.filter_map(async |end| end.err().map(|error| Err(error.into())));
    Ok(rows.take_until(async move { handle.cancelled().await }).chain(cancelled).boxed())
}

/// Makes an executor's tasks.
#[derive(Debug, Clone)]
pub(super) struct Tasks {
    pub engine: Engine,
    pub threads: usize,
    /// The executor's address.
    pub executor: String,
}

impl ExecutionEngine for Tasks {
    fn create_query_stage_exec(
        &self,
        job: JobId,
        stage: usize,
        task: usize,
        outputs: Vec<usize>,
        plan: Plan,
        folder: &str,
        config: &SessionConfig,
    ) -> Result<Arc<dyn QueryStageExecutor>> {
        let built_in = DefaultExecutionEngine::new();
        let writer =
            built_in.create_query_stage_exec(job, stage, task, outputs, plan, folder, config)?;
        Ok(Arc::new(Task { writer, host: self.clone(), summary: Mutex::default() }))
    }
}

#[derive(Debug)]
struct Task {
    writer: Arc<dyn QueryStageExecutor>,
    host: Tasks,
    summary: Mutex<TaskReport>,
}

impl Task {
    /// The engine's functions and memory, with the client's settings.
    fn context(&self, given: &TaskContext, handle: &QueryHandle) -> Arc<TaskContext> {
        let mut state = self.host.engine.state();
        *state.config_mut() = (given.session_config().clone())
            .with_target_partitions(self.host.threads)
            .with_extension(Arc::clone(&handle.report))
            .with_extension(Arc::new(handle.clone()));
        // Some functions keep a copy of the time zone.
        let functions = state.scalar_functions().values();
        let updated =
            functions.filter_map(|it| it.inner().with_updated_config(state.config_options()));
        for function in updated.collect::<Vec<_>>() {
            state.register_udf(Arc::new(function)).ok();
        }
        state.task_ctx()
    }
}

struct CancelOnDrop(QueryHandle);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

#[async_trait]
impl QueryStageExecutor for Task {
    async fn execute_query_stage(
        &self,
        task: usize,
        given: Arc<TaskContext>,
    ) -> Result<Vec<ShuffleWritePartition>> {
        let running = CancelOnDrop(QueryHandle::new());
        let (writer, context) = (Arc::clone(&self.writer), self.context(&given, &running.0));
        let report = Report::of(context.session_config());
        let write = async move { writer.execute_query_stage(task, context).await };
        let files = self.host.engine.workers().spawn(write).await;
        let files = files.map_err(|stopped| DataFusionError::ExecutionJoin(stopped.into()))??;
        *self.summary.lock() = TaskReport {
            executor: self.host.executor.clone(),
            rows: files.iter().map(|file| file.num_rows).sum(),
            bytes: files.iter().map(|file| file.num_bytes).sum(),
            warnings: report.take_warnings().iter().map(ToString::to_string).collect(),
        };
        Ok(files)
    }

    fn collect_plan_metrics(&self) -> Vec<MetricsSet> {
        let mut metrics = self.writer.collect_plan_metrics();
        if let Some(of_writer) = metrics.first_mut() {
            of_writer.push(Arc::new(self.summary.lock().to_metric()));
        }
        metrics
    }
}

impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.writer.fmt(f)
    }
}
