//! Letting each partition of a scan take whichever morsel is next, so that no thread waits for one
//! that has been slower. Positions still rise within each partition.

use std::sync::Arc;

use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;

use super::exec::ScanExec;
use super::queue::Queue;

/// The context for a caller that runs every partition of `plan` once, and does not care which rows
/// come from which.
pub(crate) fn sharing_morsels(
    plan: &Arc<dyn ExecutionPlan>,
    context: Arc<TaskContext>,
) -> Arc<TaskContext> {
    // By name, since the check for cancellation hides their types.
    if matches!(plan.name(), "ProjectionExec" | "FilterExec" | "JoinExec") {
        return sharing_morsels(plan.children()[0], context);
    }
    if !plan.is::<ScanExec>() {
        return context;
    }
    let queue = Queue::new(plan.properties());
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
