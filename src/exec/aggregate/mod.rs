//! Our aggregation operator: on every core, within the cache, and spilling if it must.
//!
//! DataFusion's operator keeps one large table per partition, and with no `GROUP BY` neither spills
//! nor merges in parallel. Ours is a radix-partitioned aggregation in two phases.
//!
//! 1. In the [`partial_phase`], each thread pre-aggregates its input in a small table for as long as
//!    that shrinks it ([`probe`]), and sends the rest to [`buckets`] by the hash of the key. Buckets
//!    hold their rows [`packed`], and [`spill`] when memory is short.
//! 2. In the [`final_phase`], each bucket is aggregated alone, by whichever thread is free. One
//!    that is too large is split again.
//!
//! With `GROUP BY` the key is the group ([`grouped`], [`keys`]), and a top-n [`prefilter`] may come
//! first. A bucket's rows come to it nearly in order, so its groups leave it as a sorted run.
//!
//! Splitting by group cannot help one that is too large for memory, nor an aggregate with no
//! `GROUP BY`. There a tally is partitioned by the counted value ([`by_value`]), and a [`quantile`] is
//! selected from values on disk. A call with [`distinct`] is always partitioned by its values.

mod accumulator;
mod aggregation;
mod appender;
mod buckets;
mod by_value;
mod distinct;
mod exec;
mod extreme_texts;
mod final_phase;
#[cfg(feature = "cluster")]
mod final_tally;
mod grouped;
mod keys;
mod list_result;
mod packed;
mod partial_phase;
mod prefilter;
mod probe;
mod quantile;
mod reduce;
mod resources;
mod run;
mod spill;
mod table;
mod tasks;
mod ungrouped;

use std::any::Any;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, InputOrderMode};
use tallyql_udfs::internal::{Call, Reducer, follows_order};

use self::aggregation::{Aggregate, Aggregation};
use self::exec::BucketedAggregateExec;
#[cfg(feature = "cluster")]
pub(crate) use self::final_tally::FinalTally;
pub(super) use self::keys::{GroupCodec, GroupKeys};

/// Which aggregates the operator takes over.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Scope {
    /// Only those that call one of our functions.
    Ours,
    All,
}

/// Our operator in place of the final and partial aggregates at `plan`, if it would gain.
pub(crate) fn replacement(
    plan: &Arc<dyn ExecutionPlan>,
    threads: usize,
    scope: Scope,
) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    let Some(partial) = partial_half(plan) else { return Ok(None) };
    let (functions, input) = (partial.aggr_expr(), partial.input());
    let needs_sort = functions.iter().any(|function| function.order_sensitivity().hard_requires());
    if needs_sort || partial.group_expr().has_grouping_set() {
        return Ok(None);
    }
    let aggregates = functions.iter().zip(partial.filter_expr()).map(|(function, filter)| {
        Aggregate::new(function, filter.clone(), call_of(function)?, &input.schema())
    });
    let aggregates = aggregates.collect::<Result<Vec<_>>>()?;
    let keys = partial.group_expr().input_exprs();
    // With one group, other states are small or cannot be split, and DataFusion does as well.
    let gains = |aggregate: &Aggregate| aggregate.spills_by_value() || !keys.is_empty();
    let gains_for_ours = aggregates.iter().any(|it| it.call().is_some() && gains(it));
    // DataFusion streams groups that it knows to be sorted, and sorts for a call that asks it to.
    let gains_for_others = scope == Scope::All
        && (!keys.is_empty() || aggregates.iter().any(gains))
        && !input.boundedness().is_unbounded()
        && (partial.input_order_mode() != &InputOrderMode::Sorted
            || aggregates.iter().any(Aggregate::spills_by_value))
        && aggregates.iter().all(|it| it.call().is_some() || it.function.order_bys().is_empty());
    if !gains_for_ours && !gains_for_others {
        return Ok(None);
    }
    let schema = plan.schema();
    let key_types = schema.fields()[..keys.len()].iter().map(|field| field.data_type().clone());
    let Ok(key_codec) = GroupCodec::new(key_types.collect()) else { return Ok(None) };
    let aggregation = Aggregation { key_codec, keys, aggregates, schema };
    Ok(Some(Arc::new(BucketedAggregateExec::new(Arc::clone(input), aggregation, threads))))
}

/// The partial aggregate under `plan`, if `plan` is its final one.
pub(crate) fn partial_half(plan: &Arc<dyn ExecutionPlan>) -> Option<&AggregateExec> {
    let last = plan.downcast_ref::<AggregateExec>()?;
    let first = last.input().downcast_ref::<AggregateExec>()?;
    let is_final = matches!(last.mode(), AggregateMode::Final | AggregateMode::FinalPartitioned);
    (is_final && first.mode() == &AggregateMode::Partial).then_some(first)
}

/// The call behind one of our aggregates.
pub(crate) fn call_of(function: &AggregateFunctionExpr) -> Result<Option<Arc<Call>>> {
    if !follows_order(function.fun()) {
        return Ok(None);
    }
    let accumulator: Box<dyn Any> = function.create_groups_accumulator()?;
    Ok(accumulator.downcast_ref::<Reducer>().map(|reducer| Arc::clone(reducer.call())))
}
