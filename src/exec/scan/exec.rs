//! The operator that reads [`Morsels`], and numbers their rows when asked to.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::catalog::Session;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{ColumnStatistics, Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr, PhysicalSortExpr};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricBuilder, MetricsSet};
use datafusion::physical_plan::statistics::{StatisticsArgs, StatisticsContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties,
};
use futures::{StreamExt, TryStreamExt, stream};

use super::coalesce::coalesced;
use super::dynamic::DynamicFilter;
use super::encoded::EncodedColumns;
use super::morsels::{Batches, Morsels};
use super::positions::Positions;
use super::queue::Queue;
use super::request::{Counts, MorselRequest, Request};
use super::whole;
use crate::runtime::Report;

#[derive(Debug, Clone)]
pub(crate) struct ScanExec {
    morsels: Arc<dyn Morsels>,
    /// The position of each morsel's first row and then the end of all, if positions are wanted.
    bases: Option<Arc<[u64]>>,
    request: Arc<Request>,
    /// Those of the filter that the scan has taken over, if it has.
    statistics: Option<Arc<Statistics>>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl ScanExec {
    /// What a table's `scan` returns.
    pub fn plan(morsels: Arc<dyn Morsels>, session: &dyn Session) -> Arc<dyn ExecutionPlan> {
        let config = session.config();
        let work = (0..morsels.count()).map(|morsel| morsels.weight(morsel));
        Report::of(config).plan_work(work.sum());
        Arc::new(Self::new(morsels, config.target_partitions(), None))
    }

    /// A scan of at most `partitions`, with each row's position as a last column if one is named.
    pub fn new(morsels: Arc<dyn Morsels>, partitions: usize, position: Option<FieldRef>) -> Self {
        let request = Request::all_of(morsels.schema(), position.as_ref());
        Self {
            bases: position.map(|_| bases(morsels.as_ref())),
            properties: properties(&request, partitions.min(morsels.count()).max(1)),
            request: Arc::new(request),
            statistics: None,
            metrics: ExecutionPlanMetricsSet::new(),
            morsels,
        }
    }

    pub fn morsels(&self) -> &Arc<dyn Morsels> {
        &self.morsels
    }

    /// Which of its columns has the rows' positions.
    pub fn position_column(&self) -> Option<usize> {
        self.request.position_column()
    }

    /// A number that all positions are less than. Where the table
    /// [is cheap to read twice](Self::is_cheap_to_read_twice), that is about its count of rows.
    pub fn position_limit(&self) -> Option<u64> {
        self.bases.as_ref()?.last().copied()
    }

    /// Whether reading some columns of all rows, and then the others [of some](Self::at_positions),
    /// costs little more than one scan. It does for Parquet and for batches in memory. Text would
    /// have to be parsed again, and a scan of anything else may not even give the same rows.
    pub fn is_cheap_to_read_twice(&self) -> bool {
        self.morsels.is_cheap_to_read_twice()
    }

    /// The same rows at the same positions, with only these of its columns. The others are not read.
    pub fn project(&self, columns: &[usize]) -> Result<Self> {
        let request = self.request.project(columns)?;
        let statistics = self.statistics.as_deref().cloned();
        let statistics = statistics.map(|it| Arc::new(it.project(Some(&columns.to_vec()))));
        Ok(Self { statistics, ..self.with_request(request) })
    }

    /// Only the rows at these positions, which an earlier run of the scan gave. Morsels, pages and
    /// values with none of them are skipped. A file that has changed since is an error.
    pub fn at_positions(&self, positions: Positions) -> Self {
        debug_assert!(self.bases.is_some(), "only a scan that numbers its rows has positions");
        self.with_request(Request { positions: Some(positions), ..Request::clone(&self.request) })
    }

    /// The same scan, free to drop the rows in which `column` fails `filter`. `None` if it has a
    /// limit, since other rows would then take their place.
    pub fn with_dynamic_filter(&self, column: usize, filter: &Arc<DynamicFilter>) -> Option<Self> {
        if self.morsels.has_limit() {
            return None;
        }
        let request = Arc::new(self.request.with_dynamic_filter(column, filter));
        Some(Self { request, ..self.clone() })
    }

    /// One operator in place of `filter` and this scan below it, if that spares any decoding.
    pub(super) fn with_filter(&self, filter: &FilterExec) -> Result<Option<Self>> {
        if !self.morsels.skips_values() {
            return Ok(None);
        }
        let Some(mut request) = self.request.with_predicate(filter.predicate())? else {
            return Ok(None);
        };
        if let Some(columns) = filter.projection() {
            request = request.project(columns)?;
        }
        let statistics = StatisticsContext::new().compute(filter, &StatisticsArgs::new())?;
        let properties = PlanProperties::clone(filter.properties());
        Ok(Some(Self {
            request: Arc::new(request),
            statistics: Some(statistics),
            properties: Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative)),
            ..self.clone()
        }))
    }

    fn with_request(&self, request: Request) -> Self {
        let properties = properties(&request, self.properties.partitioning.partition_count());
        Self { request: Arc::new(request), properties, ..self.clone() }
    }

    fn read_morsel(
        &self,
        morsel: usize,
        counts: &Counts,
        context: &Arc<TaskContext>,
    ) -> Result<Batches> {
        let positions = self.bases.as_ref().map_or(0..0, |bases| bases[morsel]..bases[morsel + 1]);
        let (request, counts) = (Arc::clone(&self.request), counts.clone());
        let asked = MorselRequest { request, positions, counts };
        let batches = if !asked.may_have_rows(morsel, |column| self.morsels.bounds(column)) {
            asked.counts.skipped_morsels.add(1);
            stream::empty().boxed()
        } else if !self.request.drops_rows() && self.request.encoded.is_empty() {
            whole::read(self.morsels.as_ref(), morsel, asked, context)?
        } else {
            let batches = match self.morsels.read_selected(morsel, &asked, context) {
                Some(batches) => batches,
                None => whole::read(self.morsels.as_ref(), morsel, asked, context)?,
            };
            // Joining small batches would copy their dictionaries.
            match self.request.encoded.is_empty() {
                true => coalesced(batches, self.schema(), context.session_config().batch_size()),
                false => batches,
            }
        };
        // A second scan was not planned for, and so counts for nothing.
        let weight = if self.request.positions.is_some() { 0 } else { self.morsels.weight(morsel) };
        let report = Report::of(context.session_config());
        let finished = stream::poll_fn(move |_| {
            report.finish_work(weight);
            std::task::Poll::Ready(None)
        });
        Ok(batches.chain(finished).boxed())
    }
}

fn properties(request: &Request, partitions: usize) -> Arc<PlanProperties> {
    let schema = &request.output_schema;
    let ordering = request.position_column().map(|at| {
        let column = Column::new(schema.field(at).name(), at);
        [PhysicalSortExpr::new_default(Arc::new(column)).nulls_last()]
    });
    let properties = PlanProperties::new(
        EquivalenceProperties::new_with_orderings(Arc::clone(schema), ordering),
        Partitioning::UnknownPartitioning(partitions),
        EmissionType::Incremental,
        Boundedness::Bounded,
    );
    Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative))
}

/// The position of each morsel's first row, and then the end of the last. One whose rows are not
/// known gets an even share of all positions.
fn bases(morsels: &dyn Morsels) -> Arc<[u64]> {
    let even_share = i64::MAX as u64 / morsels.count().max(1) as u64;
    let room =
        |morsel| morsels.most_rows(morsel).map_or(even_share, |rows| even_share.min(rows as u64));
    let end = |end: &mut u64, morsel| {
        *end += room(morsel);
        Some(*end)
    };
    [0].into_iter().chain((0..morsels.count()).scan(0, end)).collect()
}

impl DisplayAs for ScanExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let (what, count) = (self.morsels.describe(), self.morsels.count());
        write!(f, "ScanExec: {what}, morsels={count}, {}", self.request)
    }
}

impl ExecutionPlan for ScanExec {
    fn name(&self) -> &str {
        "ScanExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        datafusion::physical_plan::apply_expression_roots(&self.request.predicates, visit)
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn with_new_state(&self, state: Arc<dyn Any + Send + Sync>) -> Option<Arc<dyn ExecutionPlan>> {
        let EncodedColumns(columns) = state.downcast_ref()?;
        // The few texts that a filter leaves of another column would keep whole pages in memory.
        let is_compact = |(at, field): (usize, &FieldRef)| {
            columns.contains(&at) || field.data_type().is_primitive()
        };
        let may_filter = self.schema().fields().iter().enumerate().all(is_compact);
        if self.request.drops_rows() && !may_filter || !self.morsels.skips_values() {
            return None;
        }
        MetricBuilder::new(&self.metrics).global_counter("encoded_columns").add(columns.len());
        Some(Arc::new(self.with_request(self.request.with_encoded(columns))))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scan = self.clone();
        let counts = match self.request.drops_rows() {
            true => Counts::new(&self.metrics, partition),
            false => Counts::default(),
        };
        let rows = MetricBuilder::new(&self.metrics).output_rows(partition);
        let stride = self.properties.partitioning.partition_count();
        let (queue, count) = (Queue::of(&self.properties, &context), self.morsels.count());
        let morsels = (partition..)
            .step_by(stride)
            .map(move |own| queue.as_ref().map_or(own, |it| it.take()));
        let batches = stream::iter(morsels.take_while(move |&morsel| morsel < count))
            .map(move |morsel| scan.read_morsel(morsel, &counts, &context))
            .try_flatten()
            .inspect_ok(move |batch| rows.add(batch.num_rows()));
        Ok(Box::pin(cooperative(RecordBatchStreamAdapter::new(self.schema(), batches))))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let mut statistics = self.statistics.as_deref().cloned().unwrap_or_else(|| {
            let mut all = self.morsels.statistics();
            if self.bases.is_some() {
                let position = ColumnStatistics::new_unknown().with_null_count(Precision::Exact(0));
                all = all.add_column_statistics(position);
            }
            if self.request.keeps_columns() { all } else { all.project(Some(&self.request.output)) }
        });
        if self.request.drops_rows() {
            statistics = statistics.to_inexact();
        }
        let partitions = self.properties.partitioning.partition_count();
        if args.partition().is_some() && partitions > 1 {
            statistics = statistics.to_inexact();
            statistics.num_rows = statistics.num_rows.map(|rows| rows / partitions);
            statistics.total_byte_size = statistics.total_byte_size.map(|size| size / partitions);
        }
        Ok(Arc::new(statistics))
    }
}
