//! The operator for a window whose rows are in order already, and have no `PARTITION BY`.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{OrderingRequirements, PhysicalExpr};
use datafusion::physical_plan::statistics::{ChildStats, StatisticsArgs};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, InputDistributionRequirements, PlanProperties,
    replace_children_if_necessary,
};
use futures::StreamExt;

use super::call::Kernel;
use super::streaming::{has_kernels, with_answers};
use super::windowing::Windowing;

/// It plans as the operator of DataFusion's that it replaces. But it does not claim to maintain
/// order, or DataFusion would move a later sort to before it.
#[derive(Debug)]
pub(crate) struct StreamingWindowExec {
    plain: Arc<dyn ExecutionPlan>,
    windowing: Arc<Windowing>,
}

impl StreamingWindowExec {
    /// `None` unless it is faster, which is where DataFusion would call an accumulator for each row.
    pub fn instead_of(plain: &Arc<dyn ExecutionPlan>, windowing: Windowing) -> Option<Self> {
        let aggregates =
            windowing.calls.iter().any(|call| matches!(call.kernel, Some(Kernel::Aggregate(_))));
        (aggregates && has_kernels(&windowing))
            .then(|| Self { plain: Arc::clone(plain), windowing: Arc::new(windowing) })
    }
}

impl DisplayAs for StreamingWindowExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let calls: Vec<_> =
            self.windowing.calls.iter().map(|call| call.field.name().as_str()).collect();
        write!(f, "{}: calls=[{}]", self.name(), calls.join(", "))
    }
}

impl ExecutionPlan for StreamingWindowExec {
    fn name(&self) -> &str {
        "StreamingWindowExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.plain.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        self.plain.children()
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        self.plain.input_distribution_requirements()
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        self.plain.required_input_ordering()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.plain.apply_expressions(visit)
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let plain = replace_children_if_necessary(Arc::clone(&self.plain), children)?;
        Ok(Arc::new(Self { plain, windowing: Arc::clone(&self.windowing) }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let rows = self.children()[0].execute(partition, context)?.boxed();
        let batches = with_answers(Arc::clone(&self.windowing), rows, self.schema());
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        self.plain.child_stats_requests(partition)
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        self.plain.statistics_from_inputs(inputs, args)
    }
}
