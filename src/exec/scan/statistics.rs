//! What a table's scan tells of its rows.

use std::sync::Arc;

use datafusion::common::stats::Precision;
use datafusion::common::{Result, Statistics};
use datafusion::functions_table::generate_series::GenericSeriesState;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::memory::LazyMemoryExec;
use datafusion::physical_plan::statistics::{StatisticsArgs, StatisticsContext};

/// The statistics of `plan`, with the length of a `range`, which DataFusion leaves out.
pub(crate) fn statistics_of(plan: &Arc<dyn ExecutionPlan>) -> Result<Arc<Statistics>> {
    let mut statistics = StatisticsContext::new().compute(plan.as_ref(), &StatisticsArgs::new())?;
    if let Some(rows) = plan.downcast_ref().and_then(series_length) {
        Arc::make_mut(&mut statistics).num_rows = Precision::Inexact(rows);
    }
    Ok(statistics)
}

fn series_length(scan: &LazyMemoryExec) -> Option<usize> {
    let generator = scan.generators().first()?.read();
    let series = generator.as_any().downcast_ref::<GenericSeriesState<i64>>()?;
    let steps = series.end().abs_diff(*series.start()).checked_div(series.step().unsigned_abs())?;
    // DataFusion multiplies counts of rows without a check.
    Some(steps.min(u32::MAX.into()) as usize + 1)
}
