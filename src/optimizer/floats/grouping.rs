//! Floats as the keys of `GROUP BY` and `DISTINCT`, and as the arguments of aggregates.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::{Aggregate, Distinct, Expr, GroupingSet, LogicalPlan, Projection};
use datafusion::optimizer::AnalyzerRule;
use tallyql_udfs::internal::has_floats;

use super::aggregates;
use super::canonical::Canonical;
use crate::optimizer::named::map_named;

/// It runs before input order is threaded through, since some calls that it adds follow that order.
#[derive(Debug)]
pub(in crate::optimizer) struct FloatGrouping;

impl AnalyzerRule for FloatGrouping {
    fn name(&self) -> &str {
        "float_grouping"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        plan.transform_up_with_subqueries(|node| match node {
            LogicalPlan::Aggregate(aggregate) => in_aggregate(aggregate),
            LogicalPlan::Distinct(Distinct::All(input))
                if input.schema().fields().iter().any(|field| has_floats(field.data_type())) =>
            {
                let keys = input.schema().columns().into_iter().map(Expr::from).collect();
                in_aggregate(Aggregate::try_new(input, keys, vec![])?)
            }
            LogicalPlan::Distinct(Distinct::On(mut on)) => {
                let changed = Canonical::Key.apply_to_all(&mut on.on_expr, on.input.schema());
                Ok(Transformed::new_transformed(LogicalPlan::Distinct(Distinct::On(on)), changed))
            }
            LogicalPlan::Window(ref window) => {
                let schema = Arc::clone(window.input.schema());
                let rewrite =
                    |call: Expr| call.transform_up(|it| aggregates::rewrite(it, &schema)).data();
                map_named(node, rewrite).map(Transformed::yes)
            }
            other => Ok(Transformed::no(other)),
        })
        .data()
    }
}

/// The aggregate by canonical keys, under a projection that gives its columns their old names.
///
/// Aliases on the calls would do that too, but would keep DataFusion from turning `count(DISTINCT x)`
/// into a grouping, which is parallel and can spill.
fn in_aggregate(old: Aggregate) -> Result<Transformed<LogicalPlan>> {
    let schema = old.input.schema();
    let mut keys = old.group_expr.clone();
    let mut changed = Canonical::Key.apply_to_all(keys.iter_mut().flat_map(members), schema);
    let mut calls = vec![];
    for call in &old.aggr_expr {
        let call = call.clone().transform_up(|expr| aggregates::rewrite(expr, schema))?;
        changed |= call.transformed;
        calls.push(call.data);
    }
    if !changed {
        return Ok(Transformed::no(LogicalPlan::Aggregate(old)));
    }

    let first_call = old.schema.fields().len() - calls.len();
    for at in 0..calls.len() {
        // `max(x)` and `max(DISTINCT x)` have become one call, and need two names.
        if calls[..at].contains(&calls[at]) {
            calls[at] = calls[at].clone().alias(old.schema.field(first_call + at).name());
        }
    }
    let new = Aggregate::try_new(Arc::clone(&old.input), keys, calls)?;
    let output = |(column, name): (Column, Column)| match column == name {
        true => Expr::from(column),
        false => Expr::from(column).alias_qualified(name.relation, name.name),
    };
    let outputs = new.schema.columns().into_iter().zip(old.schema.columns()).map(output).collect();
    let projection = Projection::try_new(outputs, Arc::new(LogicalPlan::Aggregate(new)))?;
    Ok(Transformed::yes(LogicalPlan::Projection(projection)))
}

/// A key, or each key of a grouping set.
fn members(key: &mut Expr) -> Vec<&mut Expr> {
    match key {
        Expr::GroupingSet(GroupingSet::Rollup(keys) | GroupingSet::Cube(keys)) => {
            keys.iter_mut().collect()
        }
        Expr::GroupingSet(GroupingSet::GroupingSets(sets)) => sets.iter_mut().flatten().collect(),
        key => vec![key],
    }
}
