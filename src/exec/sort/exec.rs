//! The operator as DataFusion sees it.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::{TreeNodeIterator, TreeNodeRecursion};
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{LexOrdering, PhysicalExpr};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricBuilder, MetricsSet};
use datafusion::physical_plan::statistics::{ChildStats, StatisticsArgs};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};
use futures::{StreamExt, TryStreamExt};

use super::keys::is_sortable;
use super::runs::sorted;
use crate::exec::scan::sharing_morsels;
use crate::exec::store::Store;

/// Sorts all partitions of its input into one.
#[derive(Debug, Clone)]
pub(crate) struct ParallelSortExec {
    input: Arc<dyn ExecutionPlan>,
    order: LexOrdering,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl ParallelSortExec {
    /// `properties` are those of the operator that it replaces. `None` if it cannot sort this.
    pub fn new(
        input: Arc<dyn ExecutionPlan>,
        order: &LexOrdering,
        properties: &Arc<PlanProperties>,
    ) -> Option<Self> {
        let schema = input.schema();
        let mut types = order.iter().map(|key| key.expr.data_type(&schema));
        let can_sort = types.all(|it| it.is_ok_and(|it| is_sortable(&it)));
        (can_sort && !input.boundedness().is_unbounded()).then(|| Self {
            input,
            order: order.clone(),
            properties: Arc::clone(properties),
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }
}

impl DisplayAs for ParallelSortExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: expr=[{}]", self.name(), self.order)
    }
}

impl ExecutionPlan for ParallelSortExec {
    fn name(&self) -> &str {
        "ParallelSortExec"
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
        self.order.iter().apply_until_stop(|key| visit(&key.expr))
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (input, metrics) = (children.swap_remove(0), ExecutionPlanMetricsSet::new());
        Ok(Arc::new(Self { input, metrics, ..Self::clone(&self) }))
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let store = Arc::new(Store::new("sort", &context, &self.metrics));
        let batch_size = context.session_config().batch_size();
        let context = sharing_morsels(&self.input, context);
        let inputs = (0..self.input.output_partitioning().partition_count())
            .map(|partition| Ok(self.input.execute(partition, Arc::clone(&context))?.boxed()))
            .collect::<Result<_>>()?;
        let output_rows = MetricBuilder::new(&self.metrics).output_rows(0);
        let batches = sorted(inputs, self.schema(), &self.order, store, batch_size)?
            .inspect_ok(move |batch| output_rows.add(batch.num_rows()));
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
        Ok(Arc::clone(&inputs[0]))
    }
}
