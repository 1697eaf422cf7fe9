//! Checks inside a join, which may compare billions of pairs of rows without giving one.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{FieldRef, Schema};
use datafusion::common::{JoinType, Result};
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::lit;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{
    HashJoinExec, NestedLoopJoinExec, NestedLoopJoinExecBuilder, SortMergeJoinExec,
};

use crate::runtime::QueryHandle;

/// If `plan` is a join, makes it check `handle` for each batch of pairs that it tries.
pub(super) fn with_checked_filter(
    plan: Arc<dyn ExecutionPlan>,
    handle: &QueryHandle,
) -> Result<Arc<dyn ExecutionPlan>> {
    let checked = |filter: Option<&JoinFilter>| {
        let always = || JoinFilter::new(lit(true), Vec::new(), Arc::new(Schema::empty()));
        let filter = filter.cloned().unwrap_or_else(always);
        let check = Check { condition: Arc::clone(filter.expression()), handle: handle.clone() };
        let (columns, schema) = (filter.column_indices().to_vec(), Arc::clone(filter.schema()));
        Some(JoinFilter::new(Arc::new(check), columns, schema))
    };
    if let Some(join) = plan.downcast_ref::<NestedLoopJoinExec>()
        && (join.filter().is_some() || !gives_every_pair(*join.join_type()))
    {
        let join = NestedLoopJoinExecBuilder::from(join).with_filter(checked(join.filter()));
        return Ok(Arc::new(join.build()?));
    }
    if let Some(join) = plan.downcast_ref::<HashJoinExec>()
        && (join.filter().is_some() || !gives_every_pair(*join.join_type()))
    {
        return join.builder().with_filter(checked(join.filter())).build_exec();
    }
    // Without a filter, a merge join skips the pairs that it does not give.
    if let Some(join) = plan.downcast_ref::<SortMergeJoinExec>()
        && join.filter.is_some()
    {
        return Ok(Arc::new(SortMergeJoinExec::try_new(
            Arc::clone(&join.left),
            Arc::clone(&join.right),
            join.on.clone(),
            checked(join.filter.as_ref()),
            join.join_type,
            join.sort_options.clone(),
            join.null_equality,
        )?));
    }
    Ok(plan)
}

/// Semi, anti and mark joins go through every matching pair too, but give none of them.
fn gives_every_pair(kind: JoinType) -> bool {
    matches!(kind, JoinType::Inner | JoinType::Left | JoinType::Right | JoinType::Full)
}

/// `condition`, or an error once the query is cancelled.
#[derive(Debug)]
struct Check {
    condition: Arc<dyn PhysicalExpr>,
    handle: QueryHandle,
}

impl PhysicalExpr for Check {
    fn return_field(&self, input: &Schema) -> Result<FieldRef> {
        self.condition.return_field(input)
    }

    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        self.handle.check_cancelled()?;
        self.condition.evaluate(batch)
    }

    fn children(&self) -> Vec<&Arc<dyn PhysicalExpr>> {
        vec![&self.condition]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn PhysicalExpr>>,
    ) -> Result<Arc<dyn PhysicalExpr>> {
        Ok(Arc::new(Self { condition: children.swap_remove(0), handle: self.handle.clone() }))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.condition.fmt_sql(f)
    }
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.condition, f)
    }
}

impl PartialEq for Check {
    fn eq(&self, other: &Self) -> bool {
        self.condition.eq(&other.condition)
    }
}

impl Eq for Check {}

impl Hash for Check {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.condition.hash(state);
    }
}
