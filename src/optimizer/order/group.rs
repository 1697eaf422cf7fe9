//! Order in and out of aggregates: lists follow it, and a group stands where its first row did.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result, ScalarValue, internal_datafusion_err};
use datafusion::functions_aggregate::any_value::AnyValue;
use datafusion::functions_aggregate::array_agg::ArrayAgg;
use datafusion::functions_aggregate::first_last::{FirstValue, LastValue, first_value};
use datafusion::functions_aggregate::min_max::min;
use datafusion::functions_aggregate::nth_value::NthValueAgg;
use datafusion::functions_aggregate::string_agg::StringAgg;
use datafusion::logical_expr::expr::{AggregateFunction, NullTreatment};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    Aggregate, AggregateUDF, Distinct, DistinctOn, Expr, LogicalPlan, Sort, SortExpr, ident, lit,
};
use tallyql_udfs::internal::{follows_order, internal_aggregate};

use super::functions::opaque;
use super::keys::{Key, Ordered, columns_of, ends_in_position, extend, project};
use super::rewrite::Rewrite;
use crate::optimizer::aggregate_call::skip_nulls;

impl Rewrite {
    pub fn aggregate(&mut self, aggregate: Aggregate, wanted: bool) -> Result<Ordered> {
        let Aggregate { input, group_expr, aggr_expr, .. } = aggregate;
        let wanted = wanted && !group_expr.is_empty();
        let mut sees_order = false;
        for call in &aggr_expr {
            sees_order |= call.exists(|expr| match expr {
                Expr::AggregateFunction(call) => Ok(lacks_order(call)),
                _ => Ok(false),
            })?;
        }
        let input = self.rewrite(Arc::unwrap_or_clone(input), wanted || sees_order)?;
        let order = input.sort_exprs()?;
        let calls = aggr_expr.into_iter().map(|call| in_order(call, &order));
        let mut calls = calls.collect::<Result<Vec<_>>>()?;
        let mut keys = vec![];
        if wanted && !order.is_empty() {
            // With no alias, DataFusion can still turn `count(DISTINCT x)` into a grouping.
            let first =
                min(if input.is_position()? { order[0].expr.clone() } else { input.as_bytes()? });
            keys.push(Key::ascending(first.schema_name().to_string()));
            calls.push(first);
        }
        let has_sets = matches!(group_expr.as_slice(), [Expr::GroupingSet(_)]);
        let input = if has_sets { disguise_keys(input.plan, &group_expr[0])? } else { input.plan };
        let mut plan =
            LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(input), group_expr, calls)?);
        if wanted && has_sets {
            // A subtotal shares its first row with a group, and comes after it.
            let name = self.hidden_name();
            plan = extend(plan, [ident(Aggregate::INTERNAL_GROUPING_ID).alias(&name)])?;
            keys.push(Key::ascending(name));
        }
        Ok(Ordered { plan, keys })
    }

    pub fn distinct(&mut self, input: Arc<LogicalPlan>) -> Result<Ordered> {
        let columns = columns_of(input.schema());
        if columns.is_empty() {
            let input = Arc::new(self.in_any_order(Arc::unwrap_or_clone(input))?);
            return Ok(Ordered::without_keys(LogicalPlan::Distinct(Distinct::All(input))));
        }
        self.aggregate(Aggregate::try_new(input, columns, vec![])?, true)
    }

    /// `DISTINCT ON` is `first_value` of each column, over the input in `ORDER BY` order.
    pub fn distinct_on(&mut self, distinct: DistinctOn, wanted: bool) -> Result<Ordered> {
        let DistinctOn { on_expr, select_expr, sort_expr, mut input, schema } = distinct;
        if let Some(expr) = sort_expr {
            input = Arc::new(LogicalPlan::Sort(Sort { expr, input, fetch: None }));
        }
        let groups: Vec<_> =
            on_expr.into_iter().map(|key| (key.unalias(), self.hidden_name())).collect();
        let (mut calls, mut outputs) = (vec![], vec![]);
        for (expr, (qualifier, field)) in select_expr.into_iter().zip(schema.iter()) {
            let expr = expr.unalias();
            let name = match groups.iter().find(|(key, _)| *key == expr) {
                Some((_, name)) => name.clone(),
                None => {
                    let name = self.hidden_name();
                    calls.push(first_value(expr, vec![]).alias(&name));
                    name
                }
            };
            outputs.push(ident(name).alias_qualified(qualifier.cloned(), field.name()));
        }
        let groups = groups.into_iter().map(|(key, name)| key.alias(name)).collect();
        let firsts = self.aggregate(Aggregate::try_new(input, groups, calls)?, wanted)?;
        outputs.extend(firsts.columns()?);
        Ok(Ordered { plan: project(firsts.plan, outputs)?, keys: firsts.keys })
    }
}

/// DataFusion takes a key that is constant or sorted below grouping sets to be so above them, where
/// it is also NULL, and then splits groups in a way that depends on the thread count.
fn disguise_keys(input: LogicalPlan, sets: &Expr) -> Result<LogicalPlan> {
    let keys = sets.column_refs();
    let disguise = |column: Column| match keys.contains(&column) {
        true => opaque(column.clone().into()).alias_qualified(column.relation, column.name),
        false => column.into(),
    };
    let exprs = input.schema().columns().into_iter().map(disguise).collect();
    project(input, exprs)
}

/// Whether an aggregate's answer depends on the order of its rows.
pub(super) fn sees_order(function: &AggregateUDF) -> bool {
    follows_order(function) || replacement_name(function).is_some()
}

fn lacks_order(call: &AggregateFunction) -> bool {
    sees_order(&call.func) && !ends_in_position(&call.params.order_by)
}

/// DataFusion's own versions sort their input, and refuse `DISTINCT` with other `ORDER BY` keys.
fn replacement_name(function: &AggregateUDF) -> Option<&'static str> {
    let function = function.inner();
    if function.is::<ArrayAgg>() {
        Some("ordered_array_agg")
    } else if function.is::<StringAgg>() {
        Some("ordered_string_agg")
    } else if function.is::<NthValueAgg>() {
        Some("ordered_nth_value")
    } else {
        let is_one =
            function.is::<FirstValue>() || function.is::<LastValue>() || function.is::<AnyValue>();
        is_one.then_some("ordered_first_value")
    }
}

/// The call under its old name, with input order after its own `ORDER BY` keys.
fn in_order(call: Expr, order: &[SortExpr]) -> Result<Expr> {
    let name = NamePreserver::new_for_projection().save(&call);
    let call = call.transform_up(|expr| match expr {
        Expr::AggregateFunction(call) if lacks_order(&call) && !order.is_empty() => {
            Ok(Transformed::yes(Expr::AggregateFunction(follow(call, order)?)))
        }
        other => Ok(Transformed::no(other)),
    })?;
    Ok(name.restore(call.data))
}

fn follow(mut call: AggregateFunction, order: &[SortExpr]) -> Result<AggregateFunction> {
    let params = &mut call.params;
    params.order_by.extend_from_slice(order);
    let Some(name) = replacement_name(&call.func) else { return Ok(call) };
    let mut from_the_end = call.func.inner().is::<LastValue>();
    if call.func.inner().is::<NthValueAgg>() {
        // For any other `n`, DataFusion's own sorts its input by the keys that it now has.
        let Some(&Expr::Literal(
            ScalarValue::Int64(Some(n @ (-1_000_000..=-1 | 1..=1_000_000))),
            _,
        )) = params.args.get(1)
        else {
            return Ok(call);
        };
        from_the_end = n < 0;
        params.args.splice(1.., [lit(0), lit(n.unsigned_abs())]);
    }
    if from_the_end {
        params.order_by = params.order_by.iter().map(SortExpr::reverse).collect();
    }
    let ignores_nulls = params.null_treatment.take() == Some(NullTreatment::IgnoreNulls);
    if ignores_nulls || call.func.inner().is::<AnyValue>() {
        skip_nulls(&params.args, &mut params.filter);
    }
    call.func =
        internal_aggregate(name).ok_or_else(|| internal_datafusion_err!("no function {name}"))?;
    Ok(call)
}
