//! One call of a window function, and the kernel that serves it.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef, SchemaRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::first_last::{first_value_udaf, last_value_udaf};
use datafusion::functions_window::cume_dist::cume_dist_udwf;
use datafusion::functions_window::lead_lag::{lag_udwf, lead_udwf};
use datafusion::functions_window::nth_value::{first_value_udwf, last_value_udwf, nth_value_udwf};
use datafusion::functions_window::rank::{dense_rank_udwf, percent_rank_udwf, rank_udwf};
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::{AggregateUDF, ReversedUDAF, WindowFrameUnits, WindowUDF};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::window::{
    PlainAggregateWindowExpr, SlidingAggregateWindowExpr, StandardWindowExpr, WindowExpr,
};
use datafusion::physical_expr::{PhysicalExprRef, PhysicalSortExpr};
use datafusion::physical_plan::windows::{WindowUDFExpr, create_window_expr};
use tallyql_udfs::internal::Adapter;

use super::aggregates::{Aggregate, constant, whole_number};
use super::kernels::Rank;
use crate::exec::cancellation::without_checks;
use crate::exec::filtered::Filtered;

#[derive(Debug, Clone)]
pub(super) struct Call {
    /// DataFusion's form of the call, which answers for one partition where there is no kernel.
    pub expr: Arc<dyn WindowExpr>,
    pub field: FieldRef,
    pub args: Vec<PhysicalExprRef>,
    pub filter: Option<PhysicalExprRef>,
    /// The function, if it is an aggregate, and whether it has `DISTINCT`.
    pub aggregate: Option<(Arc<AggregateUDF>, bool)>,
    pub kernel: Option<Kernel>,
}

#[derive(Debug, Clone)]
pub(super) enum Kernel {
    RowNumber,
    Rank(Rank),
    Shift { ahead: i64, default: ScalarValue },
    Aggregate(Aggregate),
}

impl Call {
    /// `None` if it cannot be told what the call reads.
    pub fn of(expr: &Arc<dyn WindowExpr>) -> Result<Option<Self>> {
        let (any, field) = (expr.as_any(), expr.field()?);
        let args = expr.expressions();
        let mut call = Self {
            expr: Arc::clone(expr),
            field,
            args,
            filter: None,
            aggregate: None,
            kernel: None,
        };
        if let Some(function) = call.window_function() {
            call.kernel = kernel_of(function.fun(), function.args(), call.field.data_type());
            return Ok(Some(call));
        }
        let plain =
            any.downcast_ref::<PlainAggregateWindowExpr>().map(|it| it.get_aggregate_expr());
        let sliding = any.downcast_ref::<SlidingAggregateWindowExpr>();
        let aggregate = plain.or(sliding.map(|it| it.get_aggregate_expr()));
        Ok(aggregate.and_then(|aggregate| call.of_aggregate(aggregate)))
    }

    /// DataFusion does not show a call's `FILTER`. Where checks were added, it became an argument.
    fn of_aggregate(mut self, aggregate: &AggregateFunctionExpr) -> Option<Self> {
        let mut function = without_checks(aggregate.fun())?;
        if let Some(Filtered(inner)) = function.inner().downcast_ref::<Filtered>() {
            (function, self.filter) = (inner, self.args.pop());
        }
        if aggregate.ignore_nulls() {
            return Some(self);
        }
        self.aggregate = Some((Arc::clone(function), aggregate.is_distinct()));
        if !aggregate.is_distinct() {
            let n = self.args.get(1).map(whole_number);
            self.kernel = Aggregate::of(function, n).map(Kernel::Aggregate);
        }
        Some(self)
    }

    /// The function and its arguments, unless it is an aggregate.
    pub fn window_function(&self) -> Option<&WindowUDFExpr> {
        let standard = self.expr.as_any().downcast_ref::<StandardWindowExpr>()?;
        standard.get_standard_func_expr().as_any().downcast_ref()
    }

    /// For a frame that ends with the partition, a call with the same answers when it is given the
    /// rows of one partition in reverse. Its frame starts with the partition.
    pub fn reversed(&self, input: &SchemaRef) -> Result<Option<Self>> {
        let (frame, mut call) = (self.expr.get_window_frame(), self.clone());
        let (function, is_distinct) = match (&self.kernel, &self.aggregate) {
            _ if !frame.end_bound.is_unbounded() => return Ok(None),
            (Some(Kernel::Aggregate(Aggregate::Nth(n @ (1 | -1)))), _) => {
                call.kernel = Some(Kernel::Aggregate(Aggregate::Nth(-n)));
                call.args.truncate(1);
                let twin = if *n == 1 { last_value_udaf() } else { first_value_udaf() };
                (Adapter::Frames.wrap(twin), false)
            }
            (_, Some(own)) if matches!(own.0.reverse_udf(), ReversedUDAF::Identical) => own.clone(),
            _ => return Ok(None),
        };
        let order_by: Vec<_> = self.expr.order_by().iter().map(PhysicalSortExpr::reverse).collect();
        call.expr = create_window_expr(
            &function.into(),
            self.field.name().clone(),
            &call.args,
            &[],
            &order_by,
            Arc::new(frame.reverse()),
            Arc::clone(input),
            false,
            is_distinct,
            self.filter.clone(),
        )?;
        Ok(Some(call))
    }

    pub fn is_over_whole_partition(&self) -> bool {
        let frame = self.expr.get_window_frame();
        frame.start_bound.is_unbounded() && frame.end_bound.is_unbounded()
    }

    /// Whether its kernel looks at the keys of `ORDER BY`.
    pub fn needs_keys(&self) -> bool {
        match self.kernel {
            Some(Kernel::Rank(_)) => true,
            Some(Kernel::Aggregate(_)) => {
                self.expr.get_window_frame().units != WindowFrameUnits::Rows
            }
            _ => false,
        }
    }

    /// Whether each row's answer may be as large as its frame, as in a running list. All of those
    /// together might not fit in memory.
    pub fn has_growing_answers(&self) -> bool {
        let result = self.field.data_type();
        self.aggregate.is_some()
            && self.kernel.is_none()
            && (result.is_nested() || result.is_string())
            && !self.is_over_whole_partition()
    }
}

/// None of these has `IGNORE NULLS`, since the optimizer has replaced the calls that do.
fn kernel_of(
    function: &Arc<WindowUDF>,
    args: &[PhysicalExprRef],
    result: &DataType,
) -> Option<Kernel> {
    let is = |other: Arc<WindowUDF>| other == *function;
    let shift = |direction: i64| {
        let ahead = args.get(1).map_or(Some(1), whole_number)?.checked_mul(direction)?;
        let default = args.get(2).map_or(Some(&ScalarValue::Null), constant)?;
        Some(Kernel::Shift { ahead, default: default.cast_to(result).ok()? })
    };
    Some(match () {
        _ if is(row_number_udwf()) => Kernel::RowNumber,
        _ if is(rank_udwf()) => Kernel::Rank(Rank::Sparse),
        _ if is(dense_rank_udwf()) => Kernel::Rank(Rank::Dense),
        _ if is(percent_rank_udwf()) => Kernel::Rank(Rank::Percent),
        _ if is(cume_dist_udwf()) => Kernel::Rank(Rank::Cumulative),
        _ if is(lag_udwf()) => shift(-1)?,
        _ if is(lead_udwf()) => shift(1)?,
        _ if args.is_empty() => return None,
        _ if is(first_value_udwf()) => Kernel::Aggregate(Aggregate::Nth(1)),
        _ if is(last_value_udwf()) => Kernel::Aggregate(Aggregate::Nth(-1)),
        _ if is(nth_value_udwf()) => Kernel::Aggregate(Aggregate::Nth(whole_number(args.get(1)?)?)),
        _ => return None,
    })
}
