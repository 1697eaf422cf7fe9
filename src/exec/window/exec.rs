//! The operator as DataFusion sees it.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use datafusion::common::tree_node::{TreeNodeIterator, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::projection::ProjectionMapping;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricBuilder, MetricsSet};
use datafusion::physical_plan::projection::{
    EmbeddedProjection, ProjectionExec, try_embed_projection,
};
use datafusion::physical_plan::statistics::{ChildStats, StatisticsArgs};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt, stream};
use parking_lot::Mutex;

use super::run::{Answered, WindowRun};
use super::totals::encoded_input;
use super::windowing::Windowing;
use crate::exec::scan::sharing_morsels;
use crate::exec::spawn::spawn;
use crate::exec::store::{Store, batch_of};

/// The chunks of each partition, for it to take.
type Answers = Arc<Mutex<Vec<Vec<Answered>>>>;
type Answering = Shared<BoxFuture<'static, Result<Answers, Arc<DataFusionError>>>>;

/// Each partition gives the rows of that partition of the input, in the same order.
///
/// It does not claim to maintain order, or DataFusion would move a later sort to before it.
pub(crate) struct BucketedWindowExec {
    input: Arc<dyn ExecutionPlan>,
    windowing: Arc<Windowing>,
    /// The columns of the output, among those of the input followed by the calls.
    projection: Vec<usize>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
    /// The work that the first partition to run has begun, and those that have yet to join it.
    begun: Mutex<Option<(Answering, Vec<usize>)>>,
}

impl BucketedWindowExec {
    pub fn new(input: Arc<dyn ExecutionPlan>, windowing: Windowing) -> Result<Self> {
        let columns = input.schema().fields().len() + windowing.calls.len();
        Self::projected(input, Arc::new(windowing), (0..columns).collect())
    }

    fn projected(
        input: Arc<dyn ExecutionPlan>,
        windowing: Arc<Windowing>,
        projection: Vec<usize>,
    ) -> Result<Self> {
        let own = input.schema();
        let answers = windowing.calls.iter().map(|call| &call.field);
        let fields: Vec<_> = own.fields().iter().chain(answers).cloned().collect();
        let all = Arc::new(Schema::new_with_metadata(fields, own.metadata().clone()));
        let mapping = ProjectionMapping::from_indices(&projection, &all)?;
        let schema = Arc::new(all.project(&projection)?);
        let known =
            EquivalenceProperties::new(all).extend(input.equivalence_properties().clone())?;
        let properties = PlanProperties::new(
            known.project(&mapping, schema),
            input.output_partitioning().project(&mapping, &known),
            EmissionType::Final,
            input.boundedness(),
        );
        Ok(Self {
            input,
            windowing,
            projection,
            properties: Arc::new(properties),
            metrics: ExecutionPlanMetricsSet::new(),
            begun: Mutex::default(),
        })
    }

    /// The work that all partitions wait for. It stops once all their streams are dropped.
    fn join(&self, partition: usize, context: Arc<TaskContext>) -> Answering {
        let mut begun = self.begun.lock();
        let (answering, mut awaited) = match begun.take() {
            Some((answering, awaited)) if awaited.contains(&partition) => (answering, awaited),
            _ => (self.begin(context), (0..self.partitions()).collect()),
        };
        awaited.retain(|other| *other != partition);
        *begun = (!awaited.is_empty()).then(|| (answering.clone(), awaited));
        answering
    }

    fn partitions(&self) -> usize {
        self.input.output_partitioning().partition_count()
    }

    fn begin(&self, context: Arc<TaskContext>) -> Answering {
        let run = WindowRun {
            windowing: Arc::clone(&self.windowing),
            store: Arc::new(Store::new("window", &context, &self.metrics)),
            context: Arc::clone(&context),
            streamed_buckets: MetricBuilder::new(&self.metrics).counter("streamed_buckets", 0),
            held_partitions: MetricBuilder::new(&self.metrics).counter("held_partitions", 0),
        };
        let (input, partitions) = (encoded_input(&self.input, &self.windowing), self.partitions());
        let own_columns = input.schema().fields().len();
        let passed = self.projection.iter().copied().filter(|&at| at < own_columns).collect();
        let answers = async move {
            let context = sharing_morsels(&input, context);
            let inputs = (0..partitions)
                .map(|partition| input.execute(partition, Arc::clone(&context)))
                .collect::<Result<_>>()?;
            Result::<_>::Ok(Arc::new(Mutex::new(spawn(run.answer(inputs, passed)).await?)))
        };
        answers.map_err(Arc::new).boxed().shared()
    }
}

impl EmbeddedProjection for BucketedWindowExec {
    fn with_projection(&self, outer: Option<Vec<usize>>) -> Result<Self> {
        let projection = match outer {
            Some(outer) => outer.into_iter().map(|at| self.projection[at]).collect(),
            None => self.projection.clone(),
        };
        Self::projected(Arc::clone(&self.input), Arc::clone(&self.windowing), projection)
    }
}

impl fmt::Debug for BucketedWindowExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for BucketedWindowExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let Windowing { partition_by, order_by, calls, totals, .. } = self.windowing.as_ref();
        let partition_by: Vec<_> = partition_by.iter().map(ToString::to_string).collect();
        let order_by: Vec<_> = order_by.iter().map(ToString::to_string).collect();
        let calls: Vec<_> = (calls.iter())
            .map(|call| match (totals, &call.kernel) {
                (Some(_), _) => format!("{}: total", call.field.name()),
                (None, Some(_)) => format!("{}: kernel", call.field.name()),
                (None, None) => format!("{}: by partition", call.field.name()),
            })
            .collect();
        let [partition_by, order_by, calls] =
            [partition_by, order_by, calls].map(|it| it.join(", "));
        write!(
            f,
            "{}: partition_by=[{partition_by}], order_by=[{order_by}], calls=[{calls}]",
            self.name()
        )
    }
}

impl ExecutionPlan for BucketedWindowExec {
    fn name(&self) -> &str {
        "BucketedWindowExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        let Windowing { partition_by, order_by, calls, .. } = self.windowing.as_ref();
        let args = calls.iter().flat_map(|call| call.args.iter().chain(&call.filter));
        let keys = partition_by.iter().chain(order_by.iter().map(|key| &key.expr));
        keys.chain(args).apply_until_stop(visit)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (windowing, projection) = (Arc::clone(&self.windowing), self.projection.clone());
        Ok(Arc::new(Self::projected(children.swap_remove(0), windowing, projection)?))
    }

    /// A column that nobody reads afterwards need not be stored.
    fn try_swapping_with_projection(
        &self,
        projection: &ProjectionExec,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        try_embed_projection(projection, self)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (schema, projection) = (self.schema(), self.projection.clone());
        let own_columns = self.input.schema().fields().len();
        let output_rows = MetricBuilder::new(&self.metrics).output_rows(partition);
        let assemble = move |parts: Result<(RecordBatch, RecordBatch)>| {
            let (passed, answers) = parts?;
            let mut own = passed.columns().iter();
            let column = |&at: &usize| match at.checked_sub(own_columns) {
                Some(call) => answers.columns().get(call).cloned(),
                None => own.next().cloned(),
            };
            output_rows.add(answers.num_rows());
            batch_of(
                Arc::clone(&schema),
                projection.iter().filter_map(column).collect(),
                answers.num_rows(),
            )
        };
        let chunks =
            self.join(partition, context).map_err(DataFusionError::Shared).map_ok(move |all| {
                let own = std::mem::take(&mut all.lock()[partition]);
                stream::iter(own).map(|chunk| chunk.into_batches().map(stream::iter)).try_flatten()
            });
        let batches = chunks.try_flatten_stream().map(assemble).boxed();
        Ok(Box::pin(cooperative(RecordBatchStreamAdapter::new(self.schema(), batches))))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(partition)]
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let mut statistics =
            Statistics::new_unknown(&self.schema()).with_num_rows(inputs[0].num_rows);
        for (column, &at) in statistics.column_statistics.iter_mut().zip(&self.projection) {
            if let Some(known) = inputs[0].column_statistics.get(at) {
                column.clone_from(known);
            }
        }
        Ok(Arc::new(statistics))
    }
}
