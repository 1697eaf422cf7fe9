//! The check that follows each operator.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::statistics::StatisticsArgs;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{StreamExt, stream};

use super::join::with_checked_filter;
use crate::runtime::{LifoSlot, QueryHandle};

/// Makes the operators of `plan` fail at their next batch once `handle` is cancelled.
pub(crate) fn with_checks(
    plan: Arc<dyn ExecutionPlan>,
    handle: &QueryHandle,
) -> Result<Arc<dyn ExecutionPlan>> {
    let checked = plan.transform_up(|input| {
        let input = with_checked_filter(input, handle)?;
        Ok(Transformed::yes(Arc::new(CheckExec { input, handle: handle.clone() }) as _))
    })?;
    Ok(checked.data)
}

/// `input` with a check. It stands in the place of `input`, so `EXPLAIN ANALYZE` does not show it.
#[derive(Debug)]
struct CheckExec {
    input: Arc<dyn ExecutionPlan>,
    handle: QueryHandle,
}

impl CheckExec {
    fn around(&self, input: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
        Arc::new(Self { input, handle: self.handle.clone() })
    }
}

impl DisplayAs for CheckExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        self.input.fmt_as(format, f)
    }
}

impl ExecutionPlan for CheckExec {
    fn name(&self) -> &str {
        self.input.name()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        self.input.children()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.input.metrics()
    }

    /// An aggregate looks at a scan that it reads, to size its tables and to share out the work.
    fn downcast_delegate(&self) -> Option<&dyn ExecutionPlan> {
        self.children().is_empty().then_some(&*self.input)
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        match self.downcast_delegate() {
            Some(scan) => scan.statistics_from_inputs(&[], args),
            None => Ok(Arc::new(Statistics::new_unknown(&self.schema()))),
        }
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self.around(replace_children_if_necessary(Arc::clone(&self.input), children)?))
    }

    fn reset_state(self: Arc<Self>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self.around(Arc::clone(&self.input).reset_state()?))
    }

    fn with_new_state(&self, state: Arc<dyn Any + Send + Sync>) -> Option<Arc<dyn ExecutionPlan>> {
        self.input.with_new_state(state).map(|input| self.around(input))
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.input.apply_expressions(visit)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let handle = self.handle.clone();
        let mut input = self.input.execute(partition, context)?;
        // Every operator has a check, so this is also where other workers are given their chance.
        let mut slot = LifoSlot::new(self.properties().partitioning.partition_count() > 1);
        let batches = stream::poll_fn(move |context| {
            slot.vacate_if_due();
            input.poll_next_unpin(context)
        });
        let batches = batches.map(move |batch| {
            handle.check_cancelled()?;
            batch
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
