//! The operator that runs our aggregates: on every core, within the cache, and spilling if it must.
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
//! With `GROUP BY` the key is the group ([`grouped`]), and a top-n [`prefilter`] may come first. A
//! tally with no `GROUP BY`, or of a group too large for memory, is partitioned by the counted
//! value ([`by_value`]).

mod aggregation;
mod appender;
mod buckets;
mod by_value;
mod exec;
mod final_phase;
#[cfg(feature = "cluster")]
mod final_tally;
mod grouped;
mod list_result;
mod packed;
mod partial_phase;
mod prefilter;
mod probe;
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
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use tallyql_udfs::internal::{Call, KeyCodec, Reducer, follows_order};

use self::aggregation::Aggregation;
use self::exec::BucketedAggregateExec;
#[cfg(feature = "cluster")]
pub(crate) use self::final_tally::FinalTally;

/// Our operator in place of the final and partial aggregates at `plan`, if it would gain.
pub(crate) fn replacement(
    plan: &Arc<dyn ExecutionPlan>,
    threads: usize,
) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    let Some(partial) = partial_half(plan) else { return Ok(None) };
    let functions = partial.aggr_expr();
    let calls = functions.iter().map(|function| call_of(function)).collect::<Result<Vec<_>>>()?;
    let keys = partial.group_expr().input_exprs();
    // Other states are small or cannot be split, and with one group DataFusion does as well.
    let gains = calls.iter().flatten().any(|call| call.is_tally() || !keys.is_empty());
    let needs_sort = functions.iter().any(|function| function.order_sensitivity().hard_requires());
    if !gains || needs_sort || partial.group_expr().has_grouping_set() {
        return Ok(None);
    }
    let schema = plan.schema();
    let key_types = schema.fields()[..keys.len()].iter().map(|field| field.data_type().clone());
    let aggregation = Aggregation {
        key_codec: KeyCodec::new(key_types.collect())?,
        keys,
        functions: functions.to_vec(),
        filters: partial.filter_expr().to_vec(),
        calls,
        schema,
    };
    Ok(Some(Arc::new(BucketedAggregateExec::new(
        Arc::clone(partial.input()),
        aggregation,
        threads,
    ))))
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
