//! Moving filters into scans, where they spare the decoding of the rows that fail them.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::filter::{FilterExec, FilterExecBuilder};
use datafusion::physical_plan::limit::LocalLimitExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{ExecutionPlan, Partitioning, replace_children_if_necessary};

use super::exec::ScanExec;
use super::request::may_fail;

type Plan = Arc<dyn ExecutionPlan>;

/// The column of its input that an operator passes on as `column`, whatever other rows there are.
pub(crate) fn input_column(plan: &Plan, column: usize) -> Option<usize> {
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
    let input = filter.input();
    let spread = input.downcast_ref::<RepartitionExec>();
    let scan =
        match spread.filter(|it| matches!(it.partitioning(), Partitioning::RoundRobinBatch(_))) {
            // The few morsels are spread over more threads, which only a costly filter needs.
            Some(spread) if spread.input().is::<ScanExec>() && !may_fail(filter.predicate())? => {
                let below = FilterExecBuilder::from(filter).with_input(Arc::clone(spread.input()));
                let scan = filtering_scan(&(Arc::new(below.with_fetch(None).build()?) as Plan))?;
                scan.map(|scan| replace_children_if_necessary(Arc::clone(input), vec![scan]))
                    .transpose()?
            }
            _ => {
                let scan = input.downcast_ref::<ScanExec>().map(|scan| scan.with_filter(filter));
                scan.transpose()?.flatten().map(|scan| Arc::new(scan) as Plan)
            }
        };
    Ok(scan.map(|scan| match plan.fetch() {
        Some(fetch) => Arc::new(LocalLimitExec::new(scan, fetch)) as Plan,
        None => scan,
    }))
}
