//! Making and changing tables in memory. A statement that fails leaves them as they were.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;
use arrow::row::{RowConverter, SortField};
use datafusion::common::utils::memory::RecordBatchMemoryCounter;
use datafusion::common::{Constraint, Constraints, Result, exec_err, internal_err};
use datafusion::datasource::{MemTable, TableProvider, source_as_provider};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{CreateMemoryTable, DmlStatement, LogicalPlan, WriteOp};
use futures::TryStreamExt;

use super::job::Job;
use crate::error::already_exists;
use crate::sql::{nullable, table_schema};

pub(super) async fn create(job: &Job, table: CreateMemoryTable, state: SessionState) -> Result<()> {
    let CreateMemoryTable { name, input, constraints, column_defaults, .. } = table;
    if !table.or_replace && job.session.context.table_exist(name.clone())? {
        return if table.if_not_exists { Ok(()) } else { Err(already_exists(&name)) };
    }
    let declared = table_schema(input.schema())?;
    let is_query = !matches!(*input, LogicalPlan::EmptyRelation(_));
    let rows = job.start(Arc::unwrap_or_clone(input), state).await?;
    // That a query gave no NULL does not forbid one later.
    let schema = if is_query { nullable(rows.schema().fields()) } else { declared };
    let rows = collect(job, rows, &schema).await?;
    check_keys(Some(&constraints), &rows)?;
    let table = MemTable::try_new(schema, vec![rows])?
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
    let mut rows = table.batches[0].write().await;
    check_keys(table.constraints(), rows.iter().chain(&added))?;
    rows.extend(added);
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
    check_keys(table.constraints(), &rows)?;
    *table.batches[0].write().await = rows;
    Ok(())
}

/// DataFusion plans as if `PRIMARY KEY` and `UNIQUE` held, but does not see to it.
fn check_keys<'a>(
    constraints: Option<&Constraints>,
    batches: impl IntoIterator<Item = &'a RecordBatch> + Clone,
) -> Result<()> {
    for constraint in constraints.into_iter().flat_map(|all| all.iter()) {
        let (Constraint::PrimaryKey(columns) | Constraint::Unique(columns)) = constraint;
        let mut seen = HashSet::new();
        for batch in batches.clone() {
            let key = batch.project(columns)?;
            let fields = key.schema_ref().fields();
            let names =
                || fields.iter().map(|field| &**field.name()).collect::<Vec<_>>().join(", ");
            let types = fields.iter().map(|field| SortField::new(field.data_type().clone()));
            let values = RowConverter::new(types.collect())?.convert_columns(key.columns())?;
            for (row, value) in values.iter().enumerate() {
                let has_null = key.columns().iter().any(|column| column.is_null(row));
                if has_null && matches!(constraint, Constraint::PrimaryKey(_)) {
                    return exec_err!("the primary key ({}) cannot hold NULL", names());
                } else if !has_null && !seen.insert(value.data().to_vec()) {
                    return exec_err!("two rows have the same key ({})", names());
                }
            }
        }
    }
    Ok(())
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
