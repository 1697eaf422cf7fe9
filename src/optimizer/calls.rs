//! Replacing a call of an aggregate with another call and an expression over its result.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, Projection, Window};

/// Makes the wanted value, of the given type, from the result of the changed call.
pub(super) type Finish = Box<dyn FnOnce(Expr, &DataType) -> Expr>;

/// Lets `change` change each call of `node`. The result has the same columns.
pub(super) fn finish_calls(
    node: LogicalPlan,
    mut change: impl FnMut(&mut Expr) -> Option<Finish>,
) -> Result<LogicalPlan> {
    let mut calls = match &node {
        LogicalPlan::Aggregate(aggregate) => aggregate.aggr_expr.clone(),
        LogicalPlan::Window(window) => window.window_expr.clone(),
        _ => return Ok(node),
    };
    let mut columns: Vec<_> = node.schema().columns().into_iter().map(Expr::from).collect();
    let (first, mut is_changed) = (columns.len() - calls.len(), false);
    for (at, call) in (first..).zip(&mut calls) {
        let (field, mut changed) = (node.schema().field(at), call.clone().unalias());
        if let Some(finish) = change(&mut changed) {
            *call = changed.alias(field.name());
            columns[at] = finish(columns[at].clone(), field.data_type()).alias(field.name());
            is_changed = true;
        }
    }
    let changed = match node {
        LogicalPlan::Aggregate(Aggregate { input, group_expr, .. }) if is_changed => {
            LogicalPlan::Aggregate(Aggregate::try_new(input, group_expr, calls)?)
        }
        LogicalPlan::Window(Window { input, .. }) if is_changed => {
            LogicalPlan::Window(Window::try_new(calls, input)?)
        }
        unchanged => return Ok(unchanged),
    };
    Ok(LogicalPlan::Projection(Projection::try_new(columns, Arc::new(changed))?))
}
