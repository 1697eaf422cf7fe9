//! Intervals compare, sort, group and join by length.
//!
//! Arrow compares months, then days, then time, so that 36 hours is less than 1 day. This rule
//! compares a normal form in its place, in which that order is the order of length. Results keep
//! the form that they were written in.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{
    Aggregate, AggregateUDF, Case, Distinct, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder,
    Operator, WindowFunctionDefinition, cast, ident, lit, when,
};
use datafusion::optimizer::AnalyzerRule;
use tallyql_udfs::expr_fn::{max_by, min_by};
use tallyql_udfs::internal::canonical_intervals;

use super::written::{AS_WRITTEN, is_flat};
use crate::optimizer::expressions::{named_as, rewrite_expressions};
use crate::optimizer::kernel::Kernel;

pub(super) const NORMALIZE: Kernel =
    Kernel::new("normalize_interval", |call| canonical_intervals(&call.column(0)?));

/// DataFusion's functions that compare the elements of lists.
const COMPARING_LIST_FUNCTIONS: &[&str] = &[
    "array_distinct",
    "array_except",
    "array_has",
    "array_has_all",
    "array_has_any",
    "array_intersect",
    "array_max",
    "array_min",
    "array_position",
    "array_positions",
    "array_remove",
    "array_remove_all",
    "array_remove_n",
    "array_replace",
    "array_replace_all",
    "array_replace_n",
    "array_sort",
    "array_union",
];

#[derive(Debug)]
pub(in crate::optimizer) struct IntervalsByLength;

impl AnalyzerRule for IntervalsByLength {
    fn name(&self) -> &str {
        "intervals_by_length"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewritten = plan.transform_up_with_subqueries(|node| {
            rewrite_expressions(node, compare_by_length)?.transform_data(keys_by_length)
        })?;
        Ok(rewritten.data)
    }
}

fn has_interval(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        Interval(_) => true,
        List(item) | LargeList(item) | FixedSizeList(item, _) | Map(item, _) => {
            has_interval(item.data_type())
        }
        Struct(fields) => fields.iter().any(|field| has_interval(field.data_type())),
        Dictionary(_, values) => has_interval(values),
        _ => false,
    }
}

/// The type of `expr`, if intervals are in it.
fn interval_type(expr: &Expr, schema: &DFSchema) -> Option<DataType> {
    expr.get_type(schema).ok().filter(has_interval)
}

/// Puts those of `keys` that hold intervals in normal form. Tells whether any does.
fn normalize<'a>(keys: impl IntoIterator<Item = &'a mut Expr>, schema: &DFSchema) -> Result<bool> {
    let mut changed = false;
    for key in keys {
        if let Some(data_type) = interval_type(key, schema) {
            *key = NORMALIZE.call(vec![std::mem::take(key)], &data_type)?;
            changed = true;
        }
    }
    Ok(changed)
}

/// Rewrites whatever compares intervals within `expr`. Its types must be coerced already.
pub(in crate::optimizer) fn compare_by_length(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    Ok(expr.transform_up(|expr| by_length(expr, schema).map(Transformed::yes))?.data)
}

fn by_length(mut expr: Expr, schema: &DFSchema) -> Result<Expr> {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    let holds_intervals = |expr: &Expr| interval_type(expr, schema).is_some();
    let mut keys: Vec<&mut Expr> = Vec::new();
    match &mut expr {
        Expr::BinaryExpr(binary)
            if matches!(
                binary.op,
                Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom
            ) && holds_intervals(&binary.right) =>
        {
            keys.extend([&mut *binary.left, &mut *binary.right]);
        }
        Expr::Between(between) if holds_intervals(&between.low) => {
            keys.extend([&mut *between.expr, &mut *between.low, &mut *between.high]);
        }
        Expr::InList(list) if holds_intervals(&list.expr) => {
            keys.extend(list.list.iter_mut().chain([&mut *list.expr]));
        }
        Expr::Case(Case { expr: Some(operand), when_then_expr, .. }) => {
            keys.extend(when_then_expr.iter_mut().map(|(when, _)| &mut **when));
            keys.push(&mut **operand);
        }
        Expr::AggregateFunction(call) => {
            let params = &mut call.params;
            let is_extreme = extreme_by_length(&mut call.func, &mut params.args, schema);
            params.distinct &= !is_extreme;
            keys.extend(params.order_by.iter_mut().map(|sort| &mut sort.expr));
            if params.distinct {
                keys.extend(&mut params.args);
            }
        }
        Expr::WindowFunction(call) => {
            let call = &mut **call;
            let params = &mut call.params;
            if let WindowFunctionDefinition::AggregateUDF(function) = &mut call.fun {
                params.distinct &= !extreme_by_length(function, &mut params.args, schema);
            }
            keys.extend(params.order_by.iter_mut().map(|sort| &mut sort.expr));
            keys.extend(&mut params.partition_by);
            if params.distinct {
                keys.extend(&mut params.args);
            }
        }
        Expr::ScalarFunction(call)
            if ["greatest", "least", "nullif"].contains(&call.name())
                && call.args.first().is_some_and(holds_intervals) =>
        {
            return chosen_by_length(call, schema);
        }
        Expr::ScalarFunction(call)
            if COMPARING_LIST_FUNCTIONS.contains(&call.name())
                && call.args.iter().any(holds_intervals) =>
        {
            return elements_by_length(call, schema);
        }
        _ => {}
    }
    normalize(keys, schema)?;
    Ok(expr)
}

/// Turns `min(x)` of intervals into `min_by(x, x)`, which knows their order. So too `max`.
fn extreme_by_length(
    function: &mut Arc<AggregateUDF>,
    args: &mut Vec<Expr>,
    schema: &DFSchema,
) -> bool {
    let (by, value): (fn(Expr, Expr) -> Expr, _) = match (function.name(), &args[..]) {
        ("min", [value]) => (min_by, value),
        ("max", [value]) => (max_by, value),
        _ => return false,
    };
    match interval_type(value, schema).map(|_| by(value.clone(), value.clone())) {
        Some(Expr::AggregateFunction(call)) => (*function, *args) = (call.func, call.params.args),
        _ => return false,
    }
    true
}

/// The argument that a function chooses when it is given normal forms, as it was written.
fn chosen_by_length(call: &ScalarFunction, schema: &DFSchema) -> Result<Expr> {
    let mut keys = call.args.clone();
    normalize(&mut keys, schema)?;
    let cases = keys.iter().cloned().map(Box::new).zip(call.args.iter().cloned().map(Box::new));
    let cases = cases.collect();
    Ok(Expr::Case(Case::new(Some(Box::new(call.func.call(keys))), cases, None)))
}

/// A function of lists, given normal forms.
fn elements_by_length(call: &ScalarFunction, schema: &DFSchema) -> Result<Expr> {
    let mut keys = call.args.clone();
    normalize(&mut keys, schema)?;
    let chosen = call.func.call(keys);
    let flat_type = |expr: &Expr| expr.get_type(schema).ok().filter(is_flat);
    let Some(result) = flat_type(&chosen) else { return Ok(chosen) };
    let given = call.args.iter().filter(|arg| flat_type(arg).is_some()).cloned();
    AS_WRITTEN.call([chosen].into_iter().chain(given).collect(), &result)
}

/// Rewrites the keys of a sort, a join or a grouping.
fn keys_by_length(mut node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let changed = match &mut node {
        LogicalPlan::Sort(sort) => {
            normalize(sort.expr.iter_mut().map(|key| &mut key.expr), sort.input.schema())?
        }
        LogicalPlan::Join(join) => {
            normalize(join.on.iter_mut().map(|(left, _)| left), join.left.schema())?
                | normalize(join.on.iter_mut().map(|(_, right)| right), join.right.schema())?
        }
        LogicalPlan::Distinct(Distinct::All(input))
            if input.schema().fields().iter().any(|field| has_interval(field.data_type())) =>
        {
            let keys = input.schema().columns().into_iter().map(Expr::from).collect();
            let groups = Aggregate::try_new(Arc::clone(input), keys, Vec::new())?;
            return grouped_by_length(&groups).map(Transformed::yes);
        }
        LogicalPlan::Aggregate(groups) => {
            let keys = groups.schema.fields().iter().take(groups.group_expr_len()?);
            if keys.into_iter().any(|key| has_interval(key.data_type())) {
                return grouped_by_length(groups).map(Transformed::yes);
            }
            false
        }
        _ => false,
    };
    Ok(Transformed::new_transformed(node, changed))
}

/// Groups by normal forms, and shows each key as the first row of its group has it.
fn grouped_by_length(groups: &Aggregate) -> Result<LogicalPlan> {
    let schema = groups.input.schema();
    let members = grouping_set_to_exprlist(&groups.group_expr)?;
    let name = |what: &str, place: usize| format!("__interval_{what}_{place}");
    let mut key = |member: Expr| {
        let place = members.iter().position(|other| **other == member);
        let Some((place, data_type)) = place.zip(interval_type(&member, schema)) else {
            return Ok(Transformed::no(member));
        };
        let key = NORMALIZE.call(vec![member.unalias()], &data_type)?;
        Ok(Transformed::yes(key.alias(name("key", place))))
    };
    let keys = groups.group_expr.iter().cloned().map(|expr| match expr {
        Expr::GroupingSet(_) => expr.map_children(&mut key),
        _ => key(expr),
    });
    let keys = keys.map(|key| Ok(key?.data)).collect::<Result<Vec<_>>>()?;

    let mut calls = groups.aggr_expr.clone();
    let mut columns: Vec<_> = groups.schema.columns().into_iter().map(Expr::from).collect();
    for (place, member) in members.iter().enumerate() {
        let Some(data_type) = interval_type(member, schema) else { continue };
        calls.push(min_by((*member).clone().unalias(), lit(0)).alias(name("first", place)));
        let column = |what| ident(name(what, place));
        // A grouping set that leaves the key out shows NULL for it.
        let first = cast(column("first"), data_type);
        columns[place] = named_as(&columns[place], when(column("key").is_not_null(), first).end()?);
    }
    let groups = Aggregate::try_new(Arc::clone(&groups.input), keys, calls)?;
    LogicalPlanBuilder::from(LogicalPlan::Aggregate(groups)).project(columns)?.build()
}
