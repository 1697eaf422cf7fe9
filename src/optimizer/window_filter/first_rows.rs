//! Aggregates that only show each group's first row, as `DISTINCT` and `DISTINCT ON` do once input
//! order has been threaded through them.

use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::{CastExpr, Column, Literal};
use datafusion::physical_expr::{PhysicalExprRef, PhysicalSortExpr, ScalarFunctionExpr};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::replace_children_if_necessary;

use super::picker::Picker;
use crate::exec::aggregate::partial_half;
use crate::exec::window_filter::pipeline::Plan;
use crate::exec::window_filter::{Condition, Ranking};
use crate::optimizer::order::{HIDDEN, sort_key_options};

pub(super) fn rewrite(plan: &Plan) -> Result<Option<Plan>> {
    let Some(partial) = partial_half(plan) else { return Ok(None) };
    let (keys, calls) = (partial.group_expr().input_exprs(), partial.aggr_expr());
    let Some(order) = calls.first().and_then(|call| order_of(call)) else { return Ok(None) };
    if keys.is_empty()
        || partial.group_expr().has_grouping_set()
        || partial.filter_expr().iter().any(Option::is_some)
        || calls.iter().any(|call| order_of(call).as_ref() != Some(&order))
    {
        return Ok(None);
    }
    let Some(picker) = Picker::new(partial.input(), &keys, &order)? else { return Ok(None) };
    let Some(firsts) = picker.exactly(Condition::FIRST, false)? else {
        let Some(fewer) = picker.at_least_the_best(Ranking::RowNumber, 1)? else { return Ok(None) };
        let partial = replace_children_if_necessary(Arc::clone(plan.children()[0]), vec![fewer])?;
        return replace_children_if_necessary(Arc::clone(plan), vec![partial]).map(Some);
    };
    let (schema, input, mut outputs) = (plan.schema(), firsts.schema(), vec![]);
    let values = calls.iter().map(|call| call.expressions().swap_remove(0));
    for (mut value, field) in keys.into_iter().chain(values).zip(schema.fields()) {
        // An aggregate gives text as views, and the values of a dictionary.
        if value.data_type(&input)? != *field.data_type() {
            value = Arc::new(CastExpr::new(value, field.data_type().clone(), None));
        }
        outputs.push((value, field.name().clone()));
    }
    Ok(Some(Arc::new(ProjectionExec::try_new_with_schema_metadata(outputs, firsts, &schema)?)))
}

/// If a call gives its argument's value in a group's first row, the order by which that row is first.
fn order_of(call: &AggregateFunctionExpr) -> Option<Vec<PhysicalSortExpr>> {
    let [value] = &call.expressions()[..] else { return None };
    match call.fun().name() {
        _ if call.is_distinct() => None,
        "ordered_first_value" => Some(call.order_bys().to_vec()).filter(|order| !order.is_empty()),
        // With an alias, it is the inner half of a `count(DISTINCT …)`, which has no use for rows.
        "min" if call.name().starts_with("min(") => hidden_order(value),
        _ => None,
    }
}

/// The order that a hidden column has, or hidden columns as one key. Neither is ever NULL.
fn hidden_order(value: &PhysicalExprRef) -> Option<Vec<PhysicalSortExpr>> {
    if value.downcast_ref::<Column>().is_some_and(|column| column.name().contains(HIDDEN)) {
        return Some(vec![PhysicalSortExpr::new(
            Arc::clone(value),
            SortOptions::new(false, false),
        )]);
    }
    let call =
        value.downcast_ref::<ScalarFunctionExpr>().filter(|it| it.name() == "order_sort_key")?;
    let (options, keys) = call.args().split_last()?;
    let options = sort_key_options(options.downcast_ref::<Literal>()?.value().try_as_str()??);
    Some(
        keys.iter().cloned().zip(options).map(|(key, it)| PhysicalSortExpr::new(key, it)).collect(),
    )
}
