//! Running a query into a file or a folder.

use datafusion::common::Result;
use datafusion::datasource::TableProvider;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::{DmlStatement, LogicalPlan};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::StreamExt;

use super::job::Job;
use super::tables::fit_batch;
use crate::exec::copy;
use crate::sql::{CopyTarget, ExternalTable};

pub(super) async fn copy(
    job: &Job,
    input: LogicalPlan,
    target: CopyTarget,
    state: SessionState,
) -> Result<()> {
    let rows = job.start(input, state.clone()).await?;
    job.handle.count_exported_rows(write(job, rows, target, &state).await?);
    Ok(())
}

/// `INSERT` into an external table.
pub(super) async fn append(
    job: &Job,
    table: &ExternalTable,
    insert: DmlStatement,
    state: SessionState,
) -> Result<()> {
    let ((input, target), schema) = (table.append(insert, &state)?, table.schema());
    let (rows, columns) = (job.start(input, state.clone()).await?, schema.clone());
    let rows =
        RecordBatchStreamAdapter::new(schema, rows.map(move |batch| fit_batch(&batch?, &columns)));
    job.handle.count_changed_rows(write(job, Box::pin(rows), target, &state).await? as usize);
    Ok(())
}

async fn write(
    job: &Job,
    rows: SendableRecordBatchStream,
    target: CopyTarget,
    state: &SessionState,
) -> Result<u64> {
    let threads = state.config().target_partitions().min(job.session.settings.threads);
    let options = target.options.threads(threads).memory_limit(job.session.pool.limit());
    copy::copy(rows, CopyTarget { options, ..target }, state.task_ctx(), &job.handle).await
}
