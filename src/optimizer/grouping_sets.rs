//! `ROLLUP`, `CUBE` and `GROUPING SETS` as an aggregate of the finest groups, and one of their states.
//!
//! DataFusion looks each row of the input up once for every set.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};
use datafusion::physical_plan::projection::{ProjectionExec, ProjectionExpr};

use super::order::without_opaque;
use crate::exec::aggregate::partial_half;
use crate::exec::grouping_sets::{
    ExpandExec, has_small_state, merging_states, with_state_as_result,
};

type Plan = Arc<dyn ExecutionPlan>;

/// It runs before our operator takes the place of DataFusion's aggregates, and so of both of these.
#[derive(Debug)]
pub(super) struct FinestGroupsFirst;

impl PhysicalOptimizerRule for FinestGroupsFirst {
    fn name(&self) -> &str {
        "finest_groups_first"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        plan.transform_up(|plan| {
            match (plan.downcast_ref::<AggregateExec>(), partial_half(&plan)) {
                (Some(last), Some(first)) if gains(first)? => {
                    in_two_levels(first, *last.mode()).map(Transformed::yes)
                }
                _ => Ok(Transformed::no(plan)),
            }
        })
        .data()
    }
}

fn gains(plain: &AggregateExec) -> Result<bool> {
    let sets = plain.group_expr();
    // Unless some set has every key, the finest groups may far outnumber those that are asked for.
    let has_finest = sets.groups().iter().any(|left_out| !left_out.contains(&true));
    if !sets.has_grouping_set() || sets.is_empty() || !has_finest {
        return Ok(false);
    }
    plain.aggr_expr().iter().try_fold(true, |all, call| Ok(all && has_small_state(call)?))
}

fn in_two_levels(plain: &AggregateExec, mode: AggregateMode) -> Result<Plan> {
    let (sets, calls) = (plain.group_expr(), plain.aggr_expr());
    let input = with_plain_keys(plain.input())?;
    let states = calls.iter().map(|call| with_state_as_result(call, &plain.input_schema()));
    let states = states.collect::<Result<_>>()?;
    let keys = PhysicalGroupBy::new_single(sets.expr().to_vec());
    let finest = aggregate(input, keys, states, plain.filter_expr().to_vec(), mode)?;

    let expanded = Arc::new(ExpandExec::new(finest, plain)?);
    let schema = expanded.schema();
    let mut columns = (schema.fields().iter().enumerate().skip(sets.num_group_exprs()))
        .map(|(at, field)| Arc::new(Column::new(field.name(), at)) as PhysicalExprRef);
    let merges = calls.iter().map(|call| {
        let parts = columns.by_ref().take(call.state_fields()?.len()).collect();
        merging_states(call, parts, &schema)
    });
    let merges = merges.collect::<Result<_>>()?;
    aggregate(expanded, sets.as_final(), merges, vec![None; calls.len()], mode)
}

/// The keys were hidden from DataFusion's grouping sets, at a cost for each row.
fn with_plain_keys(input: &Plan) -> Result<Plan> {
    let Some(projection) = input.downcast_ref::<ProjectionExec>() else {
        return Ok(Arc::clone(input));
    };
    let plain = |it: &ProjectionExpr| (Arc::clone(without_opaque(&it.expr)), it.alias.clone());
    let exprs: Vec<_> = projection.expr().iter().map(plain).collect();
    Ok(Arc::new(ProjectionExec::try_new(exprs, Arc::clone(projection.input()))?))
}

/// A partial aggregate under a final one in this `mode`, as DataFusion plans them.
fn aggregate(
    input: Plan,
    keys: PhysicalGroupBy,
    calls: Vec<Arc<AggregateFunctionExpr>>,
    filters: Vec<Option<PhysicalExprRef>>,
    mode: AggregateMode,
) -> Result<Plan> {
    let (schema, final_keys) = (input.schema(), keys.as_final());
    let half = |mode, keys: PhysicalGroupBy, input| -> Result<Plan> {
        let (calls, filters, schema) = (calls.clone(), filters.clone(), Arc::clone(&schema));
        Ok(Arc::new(AggregateExec::try_new(mode, keys, calls, filters, input, schema)?))
    };
    half(mode, final_keys, half(AggregateMode::Partial, keys, input)?)
}
