//! Stopping a query promptly.
//!
//! Dropping a query's tasks stops them where they next yield. DataFusion yields as it reads input,
//! which a join or an `unnest` can turn into minutes of work. So every operator with an input checks
//! after each batch, whatever its kind: a new one needs to do nothing for this.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::StreamExt;

use crate::runtime::QueryHandle;

/// Makes the operators of `plan` fail at their next batch once `handle` is cancelled.
pub(crate) fn with_checks(
    plan: Arc<dyn ExecutionPlan>,
    handle: &QueryHandle,
) -> Result<Arc<dyn ExecutionPlan>> {
    let checked = plan.transform_up(|input| {
        Ok(match input.children().is_empty() {
            true => Transformed::no(input),
            false => Transformed::yes(Arc::new(CheckExec { input, handle: handle.clone() }) as _),
        })
    })?;
    Ok(checked.data)
}

#[derive(Debug)]
struct CheckExec {
    input: Arc<dyn ExecutionPlan>,
    handle: QueryHandle,
}

impl DisplayAs for CheckExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for CheckExec {
    fn name(&self) -> &str {
        "CheckExec"
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self { input: children.swap_remove(0), handle: self.handle.clone() }))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let handle = self.handle.clone();
        let batches = self.input.execute(partition, context)?.map(move |batch| {
            handle.check_cancelled()?;
            batch
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
