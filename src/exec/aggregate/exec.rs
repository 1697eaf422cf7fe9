//! The operator as DataFusion sees it.

use std::fmt;
use std::sync::{Arc, OnceLock};

use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{TreeNodeIterator, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricBuilder, MetricsSet};
use datafusion::physical_plan::statistics::{ChildStats, StatisticsArgs, StatisticsContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt, stream};

use super::aggregation::Aggregation;
use super::buckets::slices;
use super::grouped;
use super::grouped::Pending;
use super::resources::Resources;
use super::ungrouped;
use crate::exec::scan::{sharing_morsels, with_encoded_keys};

type PartialPhase = Shared<BoxFuture<'static, Result<Arc<Pending>, Arc<DataFusionError>>>>;

pub(super) struct BucketedAggregateExec {
    input: Arc<dyn ExecutionPlan>,
    aggregation: Arc<Aggregation>,
    threads: usize,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
    /// Begun by the first partition to run, and awaited by all.
    partial_phase: OnceLock<PartialPhase>,
}

impl BucketedAggregateExec {
    pub fn new(
        input: Arc<dyn ExecutionPlan>,
        aggregation: impl Into<Arc<Aggregation>>,
        threads: usize,
    ) -> Self {
        let aggregation = aggregation.into();
        let properties = PlanProperties::new(
            EquivalenceProperties::new(Arc::clone(&aggregation.schema)),
            Partitioning::UnknownPartitioning(if aggregation.keys.is_empty() {
                1
            } else {
                threads
            }),
            EmissionType::Final,
            if input.boundedness().is_unbounded() {
                Boundedness::Unbounded { requires_infinite_memory: true }
            } else {
                Boundedness::Bounded
            },
        );
        Self {
            input,
            aggregation,
            threads,
            properties: Arc::new(properties),
            metrics: ExecutionPlanMetricsSet::new(),
            partial_phase: OnceLock::new(),
        }
    }

    /// Starts the input's partitions when awaited.
    fn start(&self, context: Arc<TaskContext>) -> impl Future<Output = Result<Started>> + use<> {
        let (mut input, aggregation) = (Arc::clone(&self.input), &self.aggregation);
        let partitions = input.output_partitioning().partition_count();
        let statistics = StatisticsContext::new().compute(input.as_ref(), &StatisticsArgs::new());
        let rows = statistics.ok().and_then(|it| it.num_rows.get_value().copied()).unwrap_or(0);
        let resources = Resources::new(&context, self.threads.max(partitions), rows, &self.metrics);
        let resources = resources.divided(self.aggregation.states());
        let may_share = self.aggregation.ignores_partitions();
        if aggregation.takes_dictionaries() {
            input = with_encoded_keys(&input, &aggregation.keys, aggregation.arguments());
        }
        async move {
            let context = if may_share { sharing_morsels(&input, context) } else { context };
            let inputs =
                (0..partitions).map(|partition| input.execute(partition, Arc::clone(&context)));
            Ok((inputs.collect::<Result<_>>()?, Arc::new(resources)))
        }
    }
}

type Started = (Vec<SendableRecordBatchStream>, Arc<Resources>);

impl fmt::Debug for BucketedAggregateExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for BucketedAggregateExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let keys: Vec<_> = self.aggregation.keys.iter().map(ToString::to_string).collect();
        let calls: Vec<_> =
            self.aggregation.aggregates.iter().map(|it| it.function.name()).collect();
        write!(f, "{}: gby=[{}], aggr=[{}]", self.name(), keys.join(", "), calls.join(", "))
    }
}

impl ExecutionPlan for BucketedAggregateExec {
    fn name(&self) -> &str {
        "BucketedAggregateExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        let keys = self.aggregation.keys.iter().cloned();
        keys.chain(self.aggregation.arguments()).apply_until_stop(|expr| visit(&expr))
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self::new(
            children.swap_remove(0),
            Arc::clone(&self.aggregation),
            self.threads,
        )))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let batch_size = context.session_config().batch_size();
        let aggregation = Arc::clone(&self.aggregation);
        let batches = if aggregation.keys.is_empty() {
            let row = self.start(context).and_then(|(inputs, resources)| {
                ungrouped::aggregate(aggregation, inputs, resources)
            });
            row.into_stream().boxed()
        } else {
            let partial_phase = self.partial_phase.get_or_init(|| {
                let schema = self.input.schema();
                let pending = self.start(context).and_then(|(inputs, resources)| {
                    grouped::partial_phase(aggregation, schema, inputs, resources)
                });
                pending.map_err(Arc::new).boxed().shared()
            });
            let pending = partial_phase.clone().map_err(DataFusionError::Shared);
            pending.map_ok(grouped::final_phase).try_flatten_stream().boxed()
        };
        let output_rows = MetricBuilder::new(&self.metrics).output_rows(partition);
        let batches = batches
            .inspect_ok(move |batch| output_rows.add(batch.num_rows()))
            .map_ok(move |batch| stream::iter(slices(batch, batch_size)))
            .try_flatten();
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn child_stats_requests(&self, _: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(None)]
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let rows = match self.aggregation.keys.is_empty() {
            true => Precision::Exact(1),
            false => inputs[0].num_rows.to_inexact(),
        };
        Ok(Arc::new(Statistics::new_unknown(&self.schema()).with_num_rows(rows)))
    }
}
