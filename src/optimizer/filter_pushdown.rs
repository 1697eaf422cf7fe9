//! DataFusion's filter pushdown, but for the conditions that must stay where they are.
//!
//! - One that calls `random()` or its like would pick other rows below a join or an aggregate.
//! - One on a volatile group key would be tested on a second value of that key.
//! - Below an aggregate that gives a row even for no rows, no condition can drop that row.
//! - Below a window with `PARTITION BY CAST(x AS …)`, one on `x` would leave parts of partitions.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, Result};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{Expr, LogicalPlan, Window};
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::plans::{filter, has_grand_total};

#[derive(Debug)]
pub(super) struct SafeFilterPushdown;

impl OptimizerRule for SafeFilterPushdown {
    fn name(&self) -> &str {
        PushDownFilter {}.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        // DataFusion's rule takes a stack of filters, and the ON of a join below them, as one.
        let (mut rows, mut is_volatile) = (&plan, false);
        while let LogicalPlan::Filter(node) = rows {
            is_volatile |= node.predicate.is_volatile();
            rows = &node.input;
        }
        match rows {
            LogicalPlan::Join(join) if join.join_type == JoinType::Inner => {
                is_volatile |= join.filter.as_ref().is_some_and(Expr::is_volatile);
            }
            LogicalPlan::Aggregate(node) => {
                let keys = &node.group_expr;
                if keys.is_empty() || keys.iter().any(|it| it.is_volatile() || has_grand_total(it))
                {
                    return Ok(Transformed::no(plan));
                }
            }
            LogicalPlan::Window(node) if partitions_by_namesake(node)? => {
                return Ok(Transformed::no(plan));
            }
            _ => {}
        }
        match is_volatile {
            true => volatile_last(plan).map(Transformed::yes),
            false => PushDownFilter {}.rewrite(plan, config),
        }
    }
}

/// Whether a computed partition key has the name of a column.
fn partitions_by_namesake(window: &Window) -> Result<bool> {
    let is_namesake = |key: &Expr| {
        let (table, name) = key.qualified_name();
        !matches!(key, Expr::Column(_))
            && window.input.schema().has_column(&Column::new(table, name))
    };
    let mut found = false;
    for call in &window.window_expr {
        found |= call.exists(|part| {
            Ok(matches!(part, Expr::WindowFunction(call) if call.params.partition_by.iter().any(is_namesake)))
        })?;
    }
    Ok(found)
}

/// The volatile conditions in a filter above the others, which the optimizer visits next.
fn volatile_last(mut rows: LogicalPlan) -> Result<LogicalPlan> {
    let split = |conditions: Vec<Expr>| -> (Vec<_>, Vec<_>) {
        conditions.into_iter().flat_map(split_conjunction_owned).partition(Expr::is_volatile)
    };
    let mut conditions = vec![];
    while let LogicalPlan::Filter(node) = rows {
        conditions.insert(0, node.predicate);
        rows = Arc::unwrap_or_clone(node.input);
    }
    let (mut volatile, plain) = split(conditions);
    if let LogicalPlan::Join(join) = &mut rows
        && join.join_type == JoinType::Inner
    {
        let (of_join, kept) = split(join.filter.take().into_iter().collect());
        join.filter = conjunction(kept);
        volatile.extend(of_join);
    }
    filter(filter(rows, plain)?, volatile)
}
