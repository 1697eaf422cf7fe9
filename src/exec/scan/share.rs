//! Letting each partition of a scan take whichever piece is next, so that no thread waits for one
//! that has been slower. Positions still rise within each partition.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::execution::TaskContext;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, PlanProperties};

use super::ScanExec;

/// One run of one scan. It travels as an extension of the task's config.
pub(super) struct Queue {
    scan: Arc<PlanProperties>,
    next: AtomicUsize,
}

impl Queue {
    pub fn of(scan: &ScanExec, context: &TaskContext) -> Option<Arc<Self>> {
        let queue = context.session_config().get_extension::<Self>();
        queue.filter(|queue| Arc::ptr_eq(&queue.scan, scan.properties()))
    }

    pub fn take(&self) -> usize {
        self.next.fetch_add(1, Relaxed)
    }
}

/// The context for a caller that runs every partition of `plan` once, and does not care which rows
/// come from which.
pub(crate) fn sharing_pieces(
    plan: &Arc<dyn ExecutionPlan>,
    context: Arc<TaskContext>,
) -> Arc<TaskContext> {
    if plan.is::<ProjectionExec>() || plan.is::<FilterExec>() {
        return sharing_pieces(plan.children()[0], context);
    }
    if !plan.is::<ScanExec>() {
        return context;
    }
    let queue = Queue { scan: Arc::clone(plan.properties()), next: AtomicUsize::new(0) };
    Arc::new(TaskContext::new(
        context.task_id(),
        context.session_id(),
        context.session_config().clone().with_extension(Arc::new(queue)),
        context.scalar_functions().clone(),
        context.higher_order_functions().clone(),
        context.aggregate_functions().clone(),
        context.window_functions().clone(),
        context.runtime_env(),
    ))
}
