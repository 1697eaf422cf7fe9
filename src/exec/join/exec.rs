//! The operator as DataFusion sees it.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::SortOptions;
use arrow::datatypes::Schema;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{TreeNodeIterator, TreeNodeRecursion};
use datafusion::common::{DataFusionError, JoinSide, Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{
    EquivalenceProperties, LexOrdering, OrderingRequirements, PhysicalExpr, PhysicalSortExpr,
};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricBuilder, MetricsSet};
use datafusion::physical_plan::statistics::StatisticsArgs;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::future::{BoxFuture, Shared};
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt, stream};
use parking_lot::Mutex;

use super::probe::{Probe, build_rows};
use super::spec::JoinSpec;
use super::table::Table;
use crate::exec::scan::coalesced;

/// With fewer rows than this, spreading one partition over threads costs more than it saves.
const PARALLEL_ROWS: usize = 50_000;

type Plan = Arc<dyn ExecutionPlan>;
type Building = Shared<BoxFuture<'static, Result<Arc<Table>, Arc<DataFusionError>>>>;

pub(crate) struct JoinExec {
    probe: Plan,
    build: Plan,
    spec: Arc<JoinSpec>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
    /// The table, and how many partitions have yet to ask for it. The last takes it away, so that
    /// its memory is free as soon as they end.
    building: Mutex<Option<(Building, usize)>>,
}

impl JoinExec {
    pub fn new(probe: Plan, build: Plan, spec: Arc<JoinSpec>) -> Self {
        let order = ordering(&spec.order, &spec.schema);
        let properties = PlanProperties::new(
            EquivalenceProperties::new_with_orderings(Arc::clone(&spec.schema), order),
            Partitioning::UnknownPartitioning(probe.output_partitioning().partition_count()),
            if spec.tracks_build_rows() { EmissionType::Both } else { probe.pipeline_behavior() },
            Boundedness::Bounded,
        );
        let (metrics, building) = Default::default();
        Self { probe, build, spec, properties: Arc::new(properties), metrics, building }
    }

    pub fn spec(&self) -> &JoinSpec {
        &self.spec
    }

    fn table(&self, context: &Arc<TaskContext>) -> Building {
        let mut building = self.building.lock();
        let (table, waiting) = building.take().unwrap_or_else(|| {
            let partitions = self.properties.partitioning.partition_count();
            let (input, spec) = (Arc::clone(&self.build), Arc::clone(&self.spec));
            let rows = MetricBuilder::new(&self.metrics).global_counter("build_rows");
            let table = Table::build(input, spec, partitions, Arc::clone(context))
                .inspect_ok(move |table| rows.add(table.rows));
            (table.map_ok(Arc::new).map_err(Arc::new).boxed().shared(), partitions)
        });
        *building = (waiting > 1).then(|| (table.clone(), waiting - 1));
        table
    }
}

fn ordering(keys: &[(usize, SortOptions)], schema: &Schema) -> Option<LexOrdering> {
    LexOrdering::new(keys.iter().map(|&(at, options)| {
        PhysicalSortExpr::new(Arc::new(Column::new(schema.field(at).name(), at)), options)
    }))
}

/// The result for one partition of the probe side.
fn probed(
    input: BoxStream<'static, Result<RecordBatch>>,
    table: Arc<Table>,
    spec: Arc<JoinSpec>,
    batch_size: usize,
) -> BoxStream<'static, Result<RecordBatch>> {
    let steps = |probe: Probe| {
        stream::try_unfold(probe, |mut probe| async move {
            while !probe.is_done() {
                match probe.step()? {
                    Some(rows) => return Ok(Some((rows, probe))),
                    // Billions of pairs may fail the filter, and a cancelled query stops only here.
                    None if !probe.is_done() => tokio::task::yield_now().await,
                    None => {}
                }
            }
            Ok::<_, DataFusionError>(None)
        })
    };
    let last = (Arc::clone(&table), Arc::clone(&spec));
    let last = stream::once(async move {
        let (table, spec) = last;
        let matched = table.finish_probing().unwrap_or_default();
        stream::iter(build_rows(table, spec, matched, batch_size))
    });
    let matches = input.map(move |batch| Probe::new(batch?, &table, &spec, batch_size).map(steps));
    matches.try_flatten().chain(last.flatten()).boxed()
}

impl fmt::Debug for JoinExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for JoinExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let JoinSpec { kind, keys, filter, order, rows, .. } = &*self.spec;
        let keys: Vec<_> = keys.iter().map(|(probe, build)| format!("{probe} = {build}")).collect();
        write!(f, "JoinExec: {kind}, on=[{}]", keys.join(", "))?;
        if let Some(filter) = filter {
            write!(f, ", filter={}", filter.expression())?;
        }
        write!(f, ", estimated_rows={rows}{}", if order.is_empty() { "" } else { ", in order" })
    }
}

impl ExecutionPlan for JoinExec {
    fn name(&self) -> &str {
        "JoinExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.probe, &self.build]
    }

    /// It does not claim to maintain its input's order too: DataFusion would then move sorts below
    /// it, taking its columns for those of its inputs side by side.
    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        let probe = ordering(&self.spec.order_of(JoinSide::Left), &self.probe.schema());
        vec![probe.map(Into::into), None]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        // Spreading several partitions over more would take a merge to keep their order.
        let may_spread =
            self.spec.order.is_empty() || self.probe.output_partitioning().partition_count() == 1;
        vec![may_spread && self.spec.probe_rows.max(self.spec.rows) >= PARALLEL_ROWS, false]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        let keys = self.spec.keys.iter().flat_map(|(probe, build)| [probe, build]);
        keys.chain(self.spec.filter.iter().map(|it| it.expression())).apply_until_stop(visit)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let [probe, build] = [0, 1].map(|at| Arc::clone(&children[at]));
        Ok(Arc::new(Self::new(probe, build, Arc::clone(&self.spec))))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (probe, spec) = (Arc::clone(&self.probe), Arc::clone(&self.spec));
        let (table, batch_size) = (self.table(&context), context.session_config().batch_size());
        let batches = async move {
            let table = table.await.map_err(DataFusionError::Shared)?;
            let input = match table.rows > 0 || spec.keeps_unmatched_probe_rows() {
                true => probe.execute(partition, context)?.boxed(),
                false => stream::empty().boxed(),
            };
            Ok::<_, DataFusionError>(probed(input, table, spec, batch_size))
        };
        let rows = MetricBuilder::new(&self.metrics).output_rows(partition);
        let mut batches = batches.try_flatten_stream().boxed();
        // A LIMIT may be waiting for just the first few rows in order.
        if self.spec.order.is_empty() {
            batches = coalesced(batches, self.schema(), batch_size);
        }
        let batches = batches.inspect_ok(move |batch| rows.add(batch.num_rows()));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let rows = Precision::Inexact(self.spec.rows);
        Ok(Arc::new(Statistics::new_unknown(&self.schema()).with_num_rows(rows)))
    }
}
