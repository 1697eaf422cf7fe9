//! Quicker kernels for `CAST(timestamp AS DATE)` and for `date_part` of a date. Arrow's work out a
//! whole date and time for each row, and take several times as long.
//!
//! A filter keeps DataFusion's own, by which a scan knows how to skip parts of a file. So this runs
//! once filters have been pushed down.

use std::sync::Arc;

use arrow::array::Date32Array;
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::functions::datetime::date_part::DatePartFunc;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use tallyql_udfs::internal::Readings;

use super::date_part;
use crate::optimizer::expressions::{has_part, rewrite_expressions};
use crate::optimizer::kernel::Kernel;

pub(super) const TO_DATE: Kernel = Kernel::new("time_to_date", |call| {
    let times = call.column(0)?;
    let Some(days) = Readings::of_plain(&times).and_then(|it| it.days()) else {
        let strict = CastOptions { safe: false, ..CastOptions::default() };
        return Ok(cast_with_options(&times, &DataType::Date32, &strict)?);
    };
    let days = days.iter().map(|&day| day as i32).collect();
    Ok(Arc::new(Date32Array::new(days, times.nulls().cloned())))
});

#[derive(Debug)]
pub(crate) struct QuickDates;

impl OptimizerRule for QuickDates {
    fn name(&self) -> &str {
        "quick_dates"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let computes = matches!(plan, LogicalPlan::Projection(_) | LogicalPlan::Aggregate(_));
        if !computes || !has_part(&plan, |part| operand(part).is_some())? {
            return Ok(Transformed::no(plan));
        }
        rewrite_expressions(plan, |expr, schema| {
            Ok(expr.transform_up(|part| quicker(part, schema))?.data)
        })
    }
}

/// What a cast to a date or a `date_part` is of.
fn operand(expr: &Expr) -> Option<&Expr> {
    match expr {
        Expr::Cast(cast) if *cast.field.data_type() == DataType::Date32 => Some(&cast.expr),
        Expr::ScalarFunction(call) if call.func.inner().is::<DatePartFunc>() => call.args.get(1),
        _ => None,
    }
}

fn quicker(expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let from = operand(&expr).and_then(|it| it.get_type(schema).ok());
    Ok(match (expr, from) {
        (Expr::Cast(cast), Some(DataType::Timestamp(..))) => {
            Transformed::yes(TO_DATE.call(vec![*cast.expr], &DataType::Date32)?)
        }
        (Expr::ScalarFunction(call), Some(DataType::Date32)) => {
            Transformed::yes(date_part::function().call(call.args))
        }
        (expr, _) => Transformed::no(expr),
    })
}
