//! The leaves of a plan on their way to the executors: files as a descriptor for opening them again,
//! and tables in memory as their rows.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock, Weak};

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, ScalarValue, SharedResult};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::datasource::source::{DataSource, DataSourceExec};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::memory::LazyMemoryExec;
use datafusion::physical_plan::projection::{ProjectionExec, ProjectionExpr};
use datafusion::physical_plan::streaming::StreamingTableExec;
use datafusion::physical_plan::{ExecutionPlan, collect_partitioned};
use futures::StreamExt;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tallyql_udfs::internal::detach;
use tokio::runtime::Handle;

use super::failure::refusal;
use super::plan::{Plan, partitions};
use super::shuffle_format;
use crate::exec::scan;
use crate::exec::scan::ScanDescriptor;
use crate::exec::scan::{Batches, Morsels, ScanExec};

/// Every task that scans a table in memory gets a copy of all of it.
const MAX_MEMORY_TABLE_BYTES: usize = 16 << 20;

/// `leaf` in a form that can be encoded. Blocks.
pub(super) fn portable(leaf: &Plan, context: &Arc<TaskContext>) -> Result<Plan> {
    if let Some(scan) = leaf.downcast_ref::<ScanExec>() {
        let morsels = scan.morsels().as_ref();
        let source = match (ScanDescriptor::of(morsels)?, scan::as_partitions(morsels)?) {
            (Some(descriptor), _) => {
                Source::Files { descriptor: descriptor.into(), opened: Arc::default() }
            }
            (_, Some(plan)) if plan.children().is_empty() => {
                Source::Plan(portable(&plan, context)?)
            }
            _ => return Err(refusal(format_args!("a scan of {}", morsels.describe()))),
        };
        let morsels = Shipped { schema: morsels.schema(), count: morsels.count(), source };
        return Ok(morsels.scan(partitions(leaf), position(scan)));
    }
    if leaf.is::<StreamingTableExec>() {
        // The catalog's own tables, which only the client has.
        let rows = collect_partitioned(Arc::clone(leaf), Arc::clone(context));
        return in_memory(&Handle::current().block_on(rows)?, leaf.schema(), None);
    }
    if let Some(series) = leaf.downcast_ref().filter(|_| leaf.schema().fields().is_empty()) {
        return count_of_series(series);
    }
    let Some(source) = leaf.downcast_ref::<DataSourceExec>() else { return Ok(Arc::clone(leaf)) };
    let Some(memory) = source.data_source().downcast_ref::<MemorySourceConfig>() else {
        return Err(refusal("a scan of files by DataFusion's own readers"));
    };
    let project = |batch: &RecordBatch| match memory.projection() {
        Some(columns) => batch.project(columns),
        None => Ok(batch.clone()),
    };
    let rows = memory.partitions().iter().map(|batches| batches.iter().map(project).collect());
    in_memory(&rows.collect::<Result<Vec<_>, _>>()?, leaf.schema(), memory.fetch())
}

/// A `range` of which no column is read. Decoded as it is, it would not know its own type.
fn count_of_series(series: &LazyMemoryExec) -> Result<Plan> {
    let generators = series.generators().clone();
    let first = generators.first().map(|it| it.read().reset_state().write().generate_next_batch());
    let Some(first) = first.transpose()?.flatten() else {
        return Ok(Arc::new(EmptyExec::new(series.schema())));
    };
    let whole = Arc::new(LazyMemoryExec::try_new(first.schema(), generators)?);
    Ok(Arc::new(ProjectionExec::try_new(Vec::<ProjectionExpr>::new(), whole)?))
}

/// A table of copies of `rows` that hold nothing else.
fn in_memory(rows: &[Vec<RecordBatch>], schema: SchemaRef, limit: Option<usize>) -> Result<Plan> {
    let mut bytes = 0;
    let mut copy = |batch: &RecordBatch| {
        let columns = batch.columns().iter().map(|column| detach(&shuffle_format::trimmed(column)));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        for data in columns.iter().map(|column| column.to_data()) {
            bytes += data.get_slice_memory_size()?;
        }
        if bytes > MAX_MEMORY_TABLE_BYTES {
            let most = MAX_MEMORY_TABLE_BYTES >> 20;
            return Err(refusal(format_args!(
                "a scan of more than {most} MB of a table in memory"
            )));
        }
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        Ok(RecordBatch::try_new_with_options(Arc::clone(&schema), columns, &options)?)
    };
    let rows = rows.iter().map(|batches| batches.iter().map(&mut copy).collect());
    let rows = rows.collect::<Result<Vec<_>>>()?;
    let table = MemorySourceConfig::try_new(&rows, schema, None)?.with_limit(limit);
    Ok(DataSourceExec::from_data_source(table))
}

/// `plan` with empty tables, of which as little is known as of real ones.
pub(super) fn without_rows(plan: &Plan) -> Result<Plan> {
    let empty = |leaf: Plan| {
        let (schema, position) = match leaf.downcast_ref::<ScanExec>() {
            Some(scan) => (scan.morsels().schema(), position(scan)),
            None if leaf.is::<DataSourceExec>() || leaf.is::<StreamingTableExec>() => {
                (leaf.schema(), None)
            }
            None => return Ok(Transformed::no(leaf)),
        };
        let source = Source::Plan(Arc::new(EmptyExec::new(Arc::clone(&schema))));
        let count = partitions(&leaf);
        Ok(Transformed::yes(Shipped { schema, count, source }.scan(count, position)))
    };
    Arc::clone(plan).transform_up(empty).data()
}

/// The name of the column in which a scan numbers its rows.
fn position(scan: &ScanExec) -> Option<String> {
    let (plain, schema) = (scan.morsels().schema().fields().len(), scan.schema());
    schema.fields().get(plain).map(|field| field.name().clone())
}

#[derive(Serialize, Deserialize)]
pub(super) struct ScanSettings {
    morsels: usize,
    partitions: usize,
    position: Option<String>,
    descriptor: Option<Box<ScanDescriptor>>,
}

/// A portable scan's settings, a plan with its columns, and the values of its reader's options.
pub(super) fn take_apart(leaf: &Plan) -> Option<(ScanSettings, Plan, Vec<ScalarValue>)> {
    let scan = leaf.downcast_ref::<ScanExec>()?;
    let morsels = (scan.morsels().as_ref() as &dyn std::any::Any).downcast_ref::<Shipped>()?;
    let (plan, descriptor) = match &morsels.source {
        Source::Plan(plan) => (Arc::clone(plan), None),
        Source::Files { descriptor, .. } => {
            (Arc::new(EmptyExec::new(morsels.schema())) as Plan, Some(descriptor.clone()))
        }
    };
    let values =
        descriptor.as_ref().map(|descriptor| descriptor.option_values.clone()).unwrap_or_default();
    let (partitions, position) = (partitions(leaf), position(scan));
    Some((ScanSettings { morsels: morsels.count, partitions, position, descriptor }, plan, values))
}

/// The reverse of [`take_apart`].
pub(super) fn assemble(
    settings: ScanSettings,
    plan: Plan,
    option_values: Vec<ScalarValue>,
    context: &TaskContext,
) -> Plan {
    let schema = plan.schema();
    let source = settings.descriptor.map_or(Source::Plan(plan), |mut descriptor| {
        descriptor.option_values = option_values;
        let shared = context.session_config().get_extension::<OpenFiles>().unwrap_or_default();
        Source::Files { opened: shared.cell_for(&descriptor), descriptor }
    });
    Shipped { schema, count: settings.morsels, source }.scan(settings.partitions, settings.position)
}

type Opened = OnceLock<SharedResult<Arc<dyn Morsels>>>;

/// The scans that an executor's tasks are reading, so that they detect each file only once.
#[derive(Default)]
pub(super) struct OpenFiles(Mutex<HashMap<ScanDescriptor, Weak<Opened>>>);

impl OpenFiles {
    fn cell_for(&self, descriptor: &ScanDescriptor) -> Arc<Opened> {
        let mut all = self.0.lock();
        all.retain(|_, opened| opened.strong_count() > 0);
        let opened = all.get(descriptor).and_then(Weak::upgrade).unwrap_or_default();
        all.insert(descriptor.clone(), Arc::downgrade(&opened));
        opened
    }
}

/// The same morsels as the client's scan has, so that rows get the same positions.
#[derive(Debug)]
struct Shipped {
    schema: SchemaRef,
    count: usize,
    source: Source,
}

#[derive(Debug)]
enum Source {
    Files {
        descriptor: Box<ScanDescriptor>,
        opened: Arc<Opened>,
    },
    /// A partition for each morsel.
    Plan(Plan),
}

impl Shipped {
    fn scan(self, partitions: usize, position: Option<String>) -> Plan {
        let position = position.map(|name| Arc::new(Field::new(name, DataType::UInt64, false)));
        Arc::new(ScanExec::new(Arc::new(self), partitions, position))
    }
}

impl Morsels for Shipped {
    fn describe(&self) -> String {
        match &self.source {
            Source::Files { descriptor, .. } => descriptor.description.clone(),
            Source::Plan(plan) => plan.name().into(),
        }
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn count(&self) -> usize {
        self.count
    }

    fn read(&self, morsel: usize, context: &Arc<TaskContext>) -> Result<Batches> {
        match &self.source {
            // A recursive query reads its tables again and again.
            Source::Plan(plan) => Ok(reset_plan_states(Arc::clone(plan))?
                .execute(morsel, Arc::clone(context))?
                .boxed()),
            Source::Files { descriptor, opened } => {
                let open = || descriptor.open(context.session_config()).map_err(Arc::new);
                opened.get_or_init(open).as_ref()?.read(morsel, context)
            }
        }
    }
}
