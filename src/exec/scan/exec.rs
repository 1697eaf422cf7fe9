//! The operator that reads [`Morsels`], and numbers their rows when asked to.

use std::fmt;
use std::sync::Arc;

use arrow::array::{RecordBatch, UInt64Array};
use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{ColumnStatistics, Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr, PhysicalSortExpr};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::statistics::StatisticsArgs;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties,
};
use futures::{StreamExt, TryStreamExt, stream};

use super::morsels::{Batches, Morsels};
use super::queue::Queue;
use crate::runtime::Report;

#[derive(Debug, Clone)]
pub(crate) struct ScanExec {
    morsels: Arc<dyn Morsels>,
    /// The position of each morsel's first row, if positions are wanted.
    bases: Option<Arc<[u64]>>,
    properties: Arc<PlanProperties>,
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
        let plain = morsels.schema();
        let equivalence = match &position {
            None => EquivalenceProperties::new(plain),
            Some(field) => {
                let column = Column::new(field.name(), plain.fields().len());
                let fields: Vec<_> = plain.fields().iter().chain([field]).cloned().collect();
                let schema = Schema::new_with_metadata(fields, plain.metadata().clone());
                let ascending = PhysicalSortExpr::new_default(Arc::new(column)).nulls_last();
                EquivalenceProperties::new_with_orderings(Arc::new(schema), [[ascending]])
            }
        };
        let properties = PlanProperties::new(
            equivalence,
            Partitioning::UnknownPartitioning(partitions.min(morsels.count()).max(1)),
            EmissionType::Incremental,
            Boundedness::Bounded,
        )
        .with_scheduling_type(SchedulingType::Cooperative);
        Self {
            bases: position.map(|_| bases(morsels.as_ref())),
            morsels,
            properties: Arc::new(properties),
        }
    }

    pub fn morsels(&self) -> &Arc<dyn Morsels> {
        &self.morsels
    }

    fn read_morsel(&self, morsel: usize, context: &Arc<TaskContext>) -> Result<Batches> {
        let mut batches = self.morsels.read(morsel, context)?;
        if let Some(bases) = &self.bases {
            let mut next = bases[morsel];
            let schema = self.schema();
            batches = batches.map(move |batch| number(&batch?, &mut next, &schema)).boxed();
        }
        let (report, weight) = (Report::of(context.session_config()), self.morsels.weight(morsel));
        let finished = stream::poll_fn(move |_| {
            report.finish_work(weight);
            std::task::Poll::Ready(None)
        });
        Ok(batches.chain(finished).boxed())
    }
}

/// The position of each morsel's first row. One whose rows are not known gets an even share of all
/// positions.
fn bases(morsels: &dyn Morsels) -> Arc<[u64]> {
    let even_share = i64::MAX as u64 / morsels.count().max(1) as u64;
    let room =
        |morsel| morsels.most_rows(morsel).map_or(even_share, |rows| even_share.min(rows as u64));
    let base = |next: &mut u64, morsel| Some(std::mem::replace(next, *next + room(morsel)));
    (0..morsels.count()).scan(0, base).collect()
}

fn number(batch: &RecordBatch, next: &mut u64, schema: &SchemaRef) -> Result<RecordBatch> {
    let first = *next;
    *next += batch.num_rows() as u64;
    let mut columns = batch.columns().to_vec();
    columns.push(Arc::new(UInt64Array::from((first..*next).collect::<Vec<_>>())));
    Ok(RecordBatch::try_new(Arc::clone(schema), columns)?)
}

impl DisplayAs for ScanExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let schema = self.schema();
        let columns: Vec<_> = schema.fields().iter().map(|field| field.name().as_str()).collect();
        let (what, count) = (self.morsels.describe(), self.morsels.count());
        write!(f, "ScanExec: {what}, morsels={count}, projection=[{}]", columns.join(", "))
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
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scan = self.clone();
        let stride = self.properties.partitioning.partition_count();
        let (queue, count) = (Queue::of(&self.properties, &context), self.morsels.count());
        let morsels = (partition..)
            .step_by(stride)
            .map(move |own| queue.as_ref().map_or(own, |it| it.take()));
        let batches = stream::iter(morsels.take_while(move |&morsel| morsel < count))
            .map(move |morsel| scan.read_morsel(morsel, &context))
            .try_flatten();
        Ok(Box::pin(cooperative(RecordBatchStreamAdapter::new(self.schema(), batches))))
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let mut statistics = self.morsels.statistics();
        if self.bases.is_some() {
            let position = ColumnStatistics::new_unknown().with_null_count(Precision::Exact(0));
            statistics = statistics.add_column_statistics(position);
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
