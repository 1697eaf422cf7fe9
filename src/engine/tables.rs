//! Making and changing tables in memory. A statement that fails leaves them as they were.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::compute::concat_batches;
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::cast::{as_boolean_array, as_uint64_array};
use datafusion::common::utils::memory::RecordBatchMemoryCounter;
use datafusion::common::{Result, exec_err, internal_err};
use datafusion::datasource::{MemTable, TableProvider, source_as_provider};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{CreateMemoryTable, DmlStatement, LogicalPlan, WriteOp};
use futures::TryStreamExt;

use super::job::Job;
use super::keys::KeyIndex;
use super::session::Session;
use crate::error::already_exists;
use crate::sql::{Alteration, nullable, table_schema};

/// Small batches are merged up to this many rows, so that a table filled row by row scans quickly.
const MERGED_ROWS: usize = 4096;

/// Batches larger than this are not merged, which also keeps their offsets from overflowing.
const MERGED_BYTES: usize = 16 << 20;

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
    let rows = fit(collect(job, rows).await?, &schema)?;
    KeyIndex::default().extend(Some(&constraints), &rows)?;
    let table = MemTable::try_new(schema, vec![rows])?
        .with_constraints(constraints)
        .with_column_defaults(column_defaults.into_iter().collect());
    job.session.register(name, Arc::new(table))
}

pub(super) async fn insert(job: &Job, insert: DmlStatement, state: SessionState) -> Result<()> {
    let target = source_as_provider(&insert.target)?;
    if !target.is::<MemTable>() || !matches!(insert.op, WriteOp::Insert(InsertOp::Append)) {
        let counts = collect(job, job.start(LogicalPlan::Dml(insert), state).await?).await?;
        for count in counts {
            let count: u64 = as_uint64_array(count.column(0))?.iter().flatten().sum();
            job.handle.count_changed_rows(count as usize);
        }
        return Ok(());
    }
    let rows = job.start(Arc::unwrap_or_clone(insert.input), state).await?;
    job.handle.count_changed_rows(append(&job.session, &target, collect(job, rows).await?).await?);
    Ok(())
}

/// Adds rows, whose columns have the table's types, to its end. Tells how many there were.
pub(super) async fn append(
    session: &Session,
    table: &Arc<dyn TableProvider>,
    added: Vec<RecordBatch>,
) -> Result<usize> {
    let added = fit(added, &table.schema())?;
    let mut indexes = session.changing.lock().await;
    let mut rows = in_memory(table)?.batches[0].write().await;
    match indexes.get_mut(table) {
        Some(index) => index.extend(table.constraints(), &added)?,
        None => {
            let mut index = KeyIndex::default();
            index.extend(table.constraints(), &[&rows[..], &added].concat())?;
            indexes.insert(table, index);
        }
    }
    let count = row_count(&added);
    for batch in added {
        rows.push(batch);
        merge_last(&mut rows);
    }
    Ok(count)
}

/// Puts `rows` in place of the table's own. After its columns, the rows of an `UPDATE` have one
/// more, which tells whether they were updated.
pub(super) async fn replace(
    job: &Job,
    table: &Arc<dyn TableProvider>,
    rows: LogicalPlan,
    state: SessionState,
) -> Result<()> {
    let (schema, mut indexes) = (table.schema(), job.session.changing.lock().await);
    indexes.get_mut(table).map_or(Ok(()), |index| index.check_current())?;
    let mut rows = collect(job, job.start(rows, state).await?).await?;
    let mut updated = 0;
    for batch in rows.iter_mut().filter(|batch| batch.num_columns() > schema.fields().len()) {
        updated += as_boolean_array(&batch.remove_column(schema.fields().len()))?.true_count();
    }
    let (rows, mut index) = (fit(rows, &schema)?, KeyIndex::default());
    index.extend(table.constraints(), &rows)?;
    let mut held = in_memory(table)?.batches[0].write().await;
    job.handle.count_changed_rows(updated + row_count(&held).abs_diff(row_count(&rows)));
    *held = rows;
    indexes.insert(table, index);
    Ok(())
}

pub(super) async fn alter(job: &Job, alteration: Alteration, state: SessionState) -> Result<()> {
    let Alteration { name, table, rows, rules, constraints } = alteration;
    let mut indexes = job.session.changing.lock().await;
    indexes.get_mut(&table).map_or(Ok(()), |index| index.check_current())?;
    let rows = job.start(rows, state).await?;
    let (mut fields, mut defaults) = (Vec::new(), HashMap::new());
    for (field, rules) in rows.schema().fields().iter().zip(rules) {
        fields.push(Field::clone(field).with_nullable(rules.is_nullable));
        defaults.extend(rules.default.map(|default| (field.name().clone(), default)));
    }
    let schema = Arc::new(Schema::new(fields));
    let rows = fit(collect(job, rows).await?, &schema)?;
    KeyIndex::default().extend(Some(&constraints), &rows)?;
    let altered = MemTable::try_new(schema, vec![rows])?;
    let altered = altered.with_constraints(constraints).with_column_defaults(defaults);
    job.session.register(name, Arc::new(altered))?;
    indexes.insert(&table, KeyIndex::of_altered_table());
    Ok(())
}

fn in_memory(table: &Arc<dyn TableProvider>) -> Result<&MemTable> {
    table.downcast_ref().map_or_else(|| internal_err!("only a table in memory can be changed"), Ok)
}

fn row_count(batches: &[RecordBatch]) -> usize {
    batches.iter().map(RecordBatch::num_rows).sum()
}

/// Merges the last two batches while they are alike in size, so that each row is copied only a
/// logarithmic number of times.
fn merge_last(batches: &mut Vec<RecordBatch>) {
    while let [.., older, newer] = &batches[..]
        && older.num_rows() < 2 * newer.num_rows()
        && older.num_rows() + newer.num_rows() <= MERGED_ROWS
        && older.get_array_memory_size() + newer.get_array_memory_size() <= MERGED_BYTES
        // Two dictionaries may have more values together than their keys can number.
        && let Ok(merged) = concat_batches(newer.schema_ref(), [older, newer])
    {
        batches.truncate(batches.len() - 2);
        batches.push(merged);
    }
}

/// All of `rows`, within the memory limit.
pub(super) async fn collect(
    job: &Job,
    mut rows: SendableRecordBatchStream,
) -> Result<Vec<RecordBatch>> {
    let reservation = MemoryConsumer::new("the table").register(&(job.session.pool.clone() as _));
    let (mut batches, mut counter) = (Vec::new(), RecordBatchMemoryCounter::new());
    while let Some(batch) = rows.try_next().await? {
        reservation.try_grow(counter.count_batch(&batch))?;
        batches.push(batch);
    }
    job.handle.check_cancelled()?;
    Ok(batches)
}

/// The batches that have rows, as batches of a table's `schema`.
fn fit(batches: Vec<RecordBatch>, schema: &SchemaRef) -> Result<Vec<RecordBatch>> {
    let with_rows = batches.iter().filter(|batch| batch.num_rows() > 0);
    with_rows.map(|batch| fit_batch(batch, schema)).collect()
}

/// `batch` with a table's `schema`, whose `NOT NULL` it must meet.
pub(super) fn fit_batch(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let mut columns = schema.fields().iter().zip(batch.columns());
    if let Some((field, _)) = columns.find(|(f, data)| !f.is_nullable() && data.null_count() > 0) {
        return exec_err!("the column '{}' cannot hold NULL", field.name());
    }
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), batch.columns().to_vec(), &options)?)
}
