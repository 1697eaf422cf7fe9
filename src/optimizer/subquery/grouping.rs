//! An aggregate with no `GROUP BY`, once for each outer row.
//!
//! Grouping by the join's keys gives no row where nothing matches, while the aggregate would give
//! one: 0 for `count`, `[]` for `singles`. The textbooks call this the count bug.

use std::sync::Arc;

use datafusion::common::{JoinType, Result};
use datafusion::functions_aggregate::average::Avg;
use datafusion::functions_aggregate::bool_and_or::BoolOr;
use datafusion::functions_aggregate::count::{Count, count};
use datafusion::functions_aggregate::first_last::FirstValue;
use datafusion::functions_aggregate::min_max::{Max, Min};
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, ident, lit, when};

use super::call::unbound;
use super::correlated::JoinKey;
use crate::optimizer::arithmetic::average::FromTotal;
use crate::optimizer::plans::{NameGenerator, filter, join};

/// Joins to each row of `outer` the aggregates of the `rows` that match it, and returns them as
/// expressions. An outer row may match at most one value of the inner `keys`, which are columns.
pub(super) fn join_aggregates(
    outer: LogicalPlan,
    rows: LogicalPlan,
    keys: &[JoinKey],
    calls: Vec<Expr>,
    names: &NameGenerator,
) -> Result<(LogicalPlan, Vec<Expr>)> {
    let (mut aliased, mut values) = names.alias(calls.iter().cloned());
    if keys.is_empty() {
        return Ok((
            join(outer, JoinType::Inner, aggregate(rows, vec![], aliased)?, vec![])?,
            values,
        ));
    }
    for (call, value) in calls.into_iter().zip(&mut values) {
        let call = call.unalias_nested().data;
        let function = match &call {
            Expr::AggregateFunction(call) => Some(call.func.inner()),
            _ => None,
        };
        // These are NULL for no rows, which is what the join gives.
        if function.is_some_and(|it| {
            it.is::<Sum>()
                || it.is::<Avg>()
                || it.is::<FromTotal>()
                || it.is::<Min>()
                || it.is::<Max>()
                || it.is::<BoolOr>()
                || it.is::<FirstValue>()
        }) {
            continue;
        }
        let (unmatched, default) = if function.is_some_and(|it| it.is::<Count>()) {
            (value.clone().is_null(), lit(0_i64))
        } else {
            // Any other is asked what it gives for no rows. The optimizer drops the scan.
            let no_rows = filter(rows.clone(), vec![lit(false)])?;
            let default = aggregate(no_rows, vec![], vec![call.alias(names.next())])?;
            let matches = names.next();
            aliased.push(count(lit(1)).alias(&matches));
            (ident(matches).is_null(), Expr::ScalarSubquery(unbound(default)))
        };
        *value = when(unmatched, default).otherwise(value.clone())?;
    }
    let mut groups: Vec<Expr> = vec![];
    for key in keys {
        if !groups.contains(&key.inner) {
            groups.push(key.inner.clone());
        }
    }
    let conditions = keys.iter().map(JoinKey::condition).collect();
    Ok((join(outer, JoinType::Left, aggregate(rows, groups, aliased)?, conditions)?, values))
}

pub(super) fn aggregate(
    rows: LogicalPlan,
    groups: Vec<Expr>,
    calls: Vec<Expr>,
) -> Result<LogicalPlan> {
    Aggregate::try_new(Arc::new(rows), groups, calls).map(LogicalPlan::Aggregate)
}
