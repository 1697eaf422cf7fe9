//! Making and changing tables in memory. A statement that fails leaves them as they were.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;
use datafusion::common::utils::memory::RecordBatchMemoryCounter;
use datafusion::common::{Result, exec_err, internal_err};
use datafusion::datasource::{MemTable, TableProvider, source_as_provider};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{CreateMemoryTable, DmlStatement, LogicalPlan, WriteOp};
use futures::TryStreamExt;

use super::execute::Job;
use crate::error::already_exists;
use crate::sql::table_schema;

pub(super) async fn create(job: &Job, table: CreateMemoryTable, state: SessionState) -> Result<()> {
    let CreateMemoryTable { name, input, constraints, column_defaults, .. } = table;
    if !table.or_replace && job.session.context.table_exist(name.clone())? {
        return if table.if_not_exists { Ok(()) } else { Err(already_exists(&name)) };
    }
    let declared = table_schema(input.schema())?;
    let is_query = !matches!(*input, LogicalPlan::EmptyRelation(_));
    let rows = job.start(Arc::unwrap_or_clone(input), state).await?;
    // That a query gave no NULL does not forbid one later.
    let schema = if is_query { nullable(&rows.schema()) } else { declared };
    let table = MemTable::try_new(Arc::clone(&schema), vec![collect(job, rows, &schema).await?])?
        .with_constraints(constraints)
        .with_column_defaults(column_defaults.into_iter().collect());
    job.session.register(name, Arc::new(table))
}

pub(super) async fn insert(job: &Job, insert: DmlStatement, state: SessionState) -> Result<()> {
    let target = source_as_provider(&insert.target)?;
    let (Some(table), WriteOp::Insert(InsertOp::Append)) =
        (target.downcast_ref::<MemTable>(), &insert.op)
    else {
        return job.finish(LogicalPlan::Dml(insert), state).await;
    };
    let rows = job.start(Arc::unwrap_or_clone(insert.input), state).await?;
    let added = collect(job, rows, &table.schema()).await?;
    let _alone = job.session.changing.lock().await;
    table.batches[0].write().await.extend(added);
    Ok(())
}

pub(super) async fn replace(
    job: &Job,
    table: &dyn TableProvider,
    rows: LogicalPlan,
    state: SessionState,
) -> Result<()> {
    let Some(table) = table.downcast_ref::<MemTable>() else {
        return internal_err!("only a table in memory can be changed");
    };
    let _alone = job.session.changing.lock().await;
    let rows = collect(job, job.start(rows, state).await?, &table.schema()).await?;
    *table.batches[0].write().await = rows;
    Ok(())
}

fn nullable(schema: &SchemaRef) -> SchemaRef {
    let fields = schema.fields().iter().map(|field| (**field).clone().with_nullable(true));
    Arc::new(arrow::datatypes::Schema::new(fields.collect::<Vec<_>>()))
}

/// All of `rows`, as batches of a table's `schema`, within the memory limit.
async fn collect(
    job: &Job,
    mut rows: SendableRecordBatchStream,
    schema: &SchemaRef,
) -> Result<Vec<RecordBatch>> {
    let reservation = MemoryConsumer::new("the table").register(&(job.session.pool.clone() as _));
    let (mut batches, mut counter) = (Vec::new(), RecordBatchMemoryCounter::new());
    while let Some(batch) = rows.try_next().await? {
        reservation.try_grow(counter.count_batch(&batch))?;
        let mut columns = schema.fields().iter().zip(batch.columns());
        if let Some((field, _)) =
            columns.find(|(f, data)| !f.is_nullable() && data.null_count() > 0)
        {
            return exec_err!("the column '{}' cannot hold NULL", field.name());
        }
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        let columns = batch.columns().to_vec();
        batches.push(RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?);
    }
    job.handle.check_cancelled()?;
    Ok(batches)
}
