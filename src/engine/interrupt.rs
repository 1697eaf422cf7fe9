//! Stopping a query promptly.
//!
//! Dropping a query's tasks stops them where they next yield. DataFusion yields as it reads input,
//! which a join or an `unnest` can turn into minutes of work, so those are made to check as well.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::StreamExt;
use futures::channel::oneshot;

use super::QueryHandle;

/// How long a caller waits for a cancelled query to confirm that it has stopped and cleaned up.
const PATIENCE: Duration = Duration::from_millis(500);

/// Operators that can do much more work than their input's size suggests.
const CHECKED: &[&str] = &[
    "CrossJoinExec",
    "FilterExec",
    "HashJoinExec",
    "NestedLoopJoinExec",
    "ProjectionExec",
    "RecursiveQueryExec",
    "SortMergeJoinExec",
    "UnnestExec",
];

/// Ends when the query has been cancelled and has had its time to say so.
pub(super) async fn overdue(handle: QueryHandle) {
    handle.cancelled().await;
    // The workers' timers do not run while the workers are stuck.
    let (alarm, rung) = oneshot::channel::<()>();
    let timer = std::thread::Builder::new().spawn(move || {
        std::thread::sleep(PATIENCE);
        drop(alarm);
    });
    if timer.is_ok() {
        rung.await.ok();
    }
}

/// Makes the operators of `plan` fail at their next batch once `handle` is cancelled.
pub(crate) fn with_checks(
    plan: Arc<dyn ExecutionPlan>,
    handle: &QueryHandle,
) -> Result<Arc<dyn ExecutionPlan>> {
    let checked = plan.transform_up(|input| {
        Ok(match CHECKED.contains(&input.name()) {
            true => Transformed::yes(Arc::new(CheckExec { input, handle: handle.clone() }) as _),
            false => Transformed::no(input),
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
