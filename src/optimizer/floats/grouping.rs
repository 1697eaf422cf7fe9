//! Floats as the keys of `GROUP BY` and `DISTINCT`, and as the arguments of aggregates.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::{Aggregate, Distinct, Expr, GroupingSet, LogicalPlan};
use datafusion::optimizer::AnalyzerRule;
use tallyql_udfs::internal::has_floats;

use super::aggregates;
use super::canonical::Canonical;
use crate::optimizer::expressions::map_named;
use crate::optimizer::plans::{columns_of, named_as, project};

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
                let keys = columns_of(&input);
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

    let new = LogicalPlan::Aggregate(Aggregate::try_new(Arc::clone(&old.input), keys, calls)?);
    let outputs = named_as(columns_of(&new), &old.schema);
    project(new, outputs).map(Transformed::yes)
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
