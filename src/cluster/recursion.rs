//! `WITH RECURSIVE`, which runs whole in one task, since each round reads the last from memory.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::execution::TaskContext;
use datafusion::physical_expr::expressions::col;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;
use datafusion::physical_plan::work_table::WorkTableExec;

use super::plan::Plan;
use super::tables;

/// A recursive query in a form that can be encoded. Blocks.
pub(super) fn portable(query: &Plan, context: &Arc<TaskContext>) -> Result<Plan> {
    let adapt = |plan: Plan| match plan.downcast_ref::<RecursiveQueryExec>() {
        Some(query) => Arc::clone(&plan).transform_up(|inner| with_all_columns(inner, query)),
        None if plan.children().is_empty() => {
            tables::portable(&plan, context).map(Transformed::yes)
        }
        None => Ok(Transformed::no(plan)),
    };
    Arc::clone(query).transform_up(adapt).data()
}

/// A scan of the last round does not tell which columns it picks, so a projection picks them.
fn with_all_columns(plan: Plan, query: &RecursiveQueryExec) -> Result<Transformed<Plan>> {
    let scan = plan.downcast_ref::<WorkTableExec>().filter(|scan| scan.name() == query.name());
    let Some(picked) = scan.map(WorkTableExec::schema) else { return Ok(Transformed::no(plan)) };
    let all = query.schema();
    let names = picked.fields().iter().map(|field| field.name());
    let columns = names.map(|name| Ok((col(name, &all)?, name.clone())));
    let columns = columns.collect::<Result<Vec<_>>>()?;
    let scan = Arc::new(WorkTableExec::new(query.name().into(), all, None)?);
    Ok(Transformed::yes(Arc::new(ProjectionExec::try_new(columns, scan)?)))
}
