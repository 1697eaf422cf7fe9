//! Tables that are not our own readers', as morsels: batches in memory, DataFusion's file scans, and
//! the partitions of anything else.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{FieldRef, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::{DFSchema, Result, Statistics};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig};
use datafusion::datasource::source::{DataSource, DataSourceExec};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::Expr;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::{StreamExt, stream};

use super::exec::ScanExec;
use super::morsels::{Batches, Morsels};
use super::statistics::statistics_of;
use crate::runtime::Report;

/// The same rows as a table's scan gives, with each one's position as a last column.
pub(crate) fn numbered(
    plan: Arc<dyn ExecutionPlan>,
    position: &FieldRef,
    filters: &[Expr],
    session: &dyn Session,
) -> Result<Arc<dyn ExecutionPlan>> {
    let mut partitions = session.config().target_partitions();
    let position = Some(Arc::clone(position));
    if let Some(scan) = plan.downcast_ref::<ScanExec>() {
        return Ok(Arc::new(ScanExec::new(Arc::clone(scan.morsels()), partitions, position)));
    }
    let schema = plan.schema();
    let statistics = statistics_of(&plan)?;
    let source = plan.downcast_ref::<DataSourceExec>().map(DataSourceExec::data_source);
    let parts = if let Some(memory) = source.and_then(|source| source.downcast_ref()) {
        batches(memory, session.config().batch_size())?
    } else if let Some(files) = source.and_then(|source| source.downcast_ref()) {
        file_ranges(files, filters, session)?
    } else {
        let parts = plan_partitions(plan, session)?;
        partitions = parts.len();
        parts
    };
    Report::of(session.config()).plan_work(parts.len() as u64);
    Ok(Arc::new(ScanExec::new(
        Arc::new(Foreign { schema, statistics, parts }),
        partitions,
        position,
    )))
}

#[derive(Debug)]
struct Foreign {
    schema: SchemaRef,
    statistics: Arc<Statistics>,
    parts: Vec<Part>,
}

#[derive(Debug)]
enum Part {
    Batch(RecordBatch),
    FileRange(Arc<dyn DataSource>),
    Partition(Arc<dyn ExecutionPlan>, usize),
}

fn batches(memory: &MemorySourceConfig, batch_size: usize) -> Result<Vec<Part>> {
    let mut parts = vec![];
    for batch in memory.partitions().iter().flatten() {
        let batch = match memory.projection() {
            Some(columns) => batch.project(columns)?,
            None => batch.clone(),
        };
        let slice = |start| batch.slice(start, batch_size.min(batch.num_rows() - start));
        parts.extend((0..batch.num_rows()).step_by(batch_size).map(slice).map(Part::Batch));
    }
    Ok(parts)
}

/// A scan for each range of each file, since the partitions of one scan steal each other's files.
fn file_ranges(
    scan: &FileScanConfig,
    filters: &[Expr],
    session: &dyn Session,
) -> Result<Vec<Part>> {
    let options = session.config_options();
    let mut template = pruned_by(scan, filters, session)?;
    let groups = std::mem::take(&mut template.file_groups);
    let only = |files| {
        let mut scan = template.clone();
        scan.file_groups = vec![FileGroup::new(files)];
        scan
    };
    let mut files: Vec<_> = groups.into_iter().flat_map(FileGroup::into_inner).collect();
    files.sort_by(|a, b| a.path().cmp(b.path()));
    let mut parts = vec![];
    for file in files {
        let whole = only(vec![file]);
        let (ways, least) =
            (options.execution.target_partitions, options.optimizer.repartition_file_min_size);
        let ranges = whole.file_source().repartitioned(ways, least, None, &whole)?.unwrap_or(whole);
        let ranges = ranges.file_groups.into_iter().flat_map(FileGroup::into_inner);
        parts.extend(ranges.map(|range| Part::FileRange(Arc::new(only(vec![range])))));
    }
    Ok(parts)
}

/// Pushes down the filters, which the optimizer cannot do through a [`ScanExec`].
fn pruned_by(
    scan: &FileScanConfig,
    filters: &[Expr],
    session: &dyn Session,
) -> Result<FileScanConfig> {
    let schema = DFSchema::try_from(scan.projected_schema()?)?;
    // A filter on a column that is not read is one that the table has applied already.
    let physical = |filter: &Expr| session.create_physical_expr(filter.clone(), &schema).ok();
    let filters = filters.iter().filter_map(physical).collect();
    let pruned = scan.try_pushdown_filters(filters, session.config_options())?.updated_node;
    Ok(pruned.as_ref().and_then(|source| source.downcast_ref()).unwrap_or(scan).clone())
}

fn plan_partitions(mut plan: Arc<dyn ExecutionPlan>, session: &dyn Session) -> Result<Vec<Part>> {
    // The optimizer cannot see into a scan, and an operator may need it in order to be right.
    if !plan.children().is_empty() {
        for rule in session.physical_optimizers() {
            plan = rule.optimize(plan, session.config_options())?;
        }
    }
    let partitions = 0..plan.output_partitioning().partition_count();
    Ok(partitions.map(|partition| Part::Partition(Arc::clone(&plan), partition)).collect())
}

/// A plan that has a partition for each of these morsels, unless they are files.
#[cfg(feature = "cluster")]
pub(crate) fn as_partitions(morsels: &dyn Morsels) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    let Some(Foreign { schema, parts, .. }) = (morsels as &dyn std::any::Any).downcast_ref() else {
        return Ok(None);
    };
    let mut batches = vec![];
    for part in parts {
        match part {
            Part::Batch(batch) => batches.push(vec![batch.clone()]),
            Part::FileRange(_) => return Ok(None),
            Part::Partition(plan, _) => return Ok(Some(Arc::clone(plan))),
        }
    }
    Ok(Some(MemorySourceConfig::try_new_exec(&batches, Arc::clone(schema), None)?))
}

impl Morsels for Foreign {
    fn describe(&self) -> String {
        match self.parts.first() {
            None | Some(Part::Batch(_)) => "batches in memory".into(),
            Some(Part::FileRange(_)) => "files".into(),
            Some(Part::Partition(plan, _)) => plan.name().into(),
        }
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn count(&self) -> usize {
        self.parts.len()
    }

    fn read(&self, morsel: usize, context: &Arc<TaskContext>) -> Result<Batches> {
        let context = Arc::clone(context);
        Ok(match &self.parts[morsel] {
            Part::Batch(batch) => stream::iter([Ok(batch.clone())]).boxed(),
            Part::FileRange(source) => source.open(0, context)?.boxed(),
            // A recursive query reads its tables again and again.
            Part::Partition(plan, _) if self.parts.len() == 1 => {
                reset_plan_states(Arc::clone(plan))?.execute(0, context)?.boxed()
            }
            Part::Partition(plan, partition) => plan.execute(*partition, context)?.boxed(),
        })
    }

    fn is_cheap_to_read_twice(&self) -> bool {
        self.parts.iter().all(|part| matches!(part, Part::Batch(_)))
    }

    fn most_rows(&self, morsel: usize) -> Option<usize> {
        let Part::Batch(batch) = &self.parts[morsel] else { return None };
        Some(batch.num_rows())
    }

    fn statistics(&self) -> Statistics {
        Statistics::clone(&self.statistics)
    }
}
