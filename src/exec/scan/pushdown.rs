//! Moving filters into scans, where they spare the decoding of the rows that fail them.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::limit::LocalLimitExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};

use super::dynamic::DynamicFilter;
use super::exec::ScanExec;

type Plan = Arc<dyn ExecutionPlan>;
type Through<'a> = &'a dyn Fn(&Plan, usize) -> Option<(usize, usize)>;

/// `plan` with `filter` on the scan from which its `column` comes unchanged, through projections,
/// filters and repartitions. `None` if there is no such scan.
///
/// `through` names further operators to go through. Given one and a column of it, it answers with
/// the child and the column of that child, if rows may be dropped there instead.
pub(crate) fn push_dynamic_filter(
    plan: &Plan,
    column: usize,
    filter: &Arc<DynamicFilter>,
    through: Through,
) -> Result<Option<Plan>> {
    if let Some(scan) = plan.downcast_ref::<ScanExec>() {
        return Ok(scan.with_dynamic_filter(column, filter).map(|scan| Arc::new(scan) as _));
    }
    let source = input_column(plan, column).map(|column| (0, column));
    let Some((child, column)) = source.or_else(|| through(plan, column)) else { return Ok(None) };
    let mut children: Vec<_> = plan.children().into_iter().cloned().collect();
    let Some(filtered) = push_dynamic_filter(&children[child], column, filter, through)? else {
        return Ok(None);
    };
    children[child] = filtered;
    replace_children_if_necessary(Arc::clone(plan), children).map(Some)
}

fn input_column(plan: &Plan, column: usize) -> Option<usize> {
    if plan.fetch().is_some() {
        None
    } else if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        projection.expr()[column].expr.downcast_ref::<Column>().map(Column::index)
    } else if let Some(filter) = plan.downcast_ref::<FilterExec>() {
        Some(filter.projection().as_ref().map_or(column, |columns| columns[column]))
    } else {
        (plan.is::<RepartitionExec>() || plan.is::<CoalescePartitionsExec>()).then_some(column)
    }
}

/// A scan that does the work of `plan`, if that is a filter on a scan that can.
pub(crate) fn filtering_scan(plan: &Plan) -> Result<Option<Plan>> {
    let Some(filter) = plan.downcast_ref::<FilterExec>() else { return Ok(None) };
    let Some(scan) = filter.input().downcast_ref::<ScanExec>() else { return Ok(None) };
    Ok(scan.with_filter(filter)?.map(|scan| match plan.fetch() {
        Some(fetch) => Arc::new(LocalLimitExec::new(Arc::new(scan), fetch)) as Plan,
        None => Arc::new(scan),
    }))
}
