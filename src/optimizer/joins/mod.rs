//! Choosing the order of joins, and the side of each that is built into a hash table.
//!
//! Adjacent joins are taken apart into a [`graph`] of relations and conditions. The [`search`] finds
//! the cheapest tree for it from an [`estimate`] of each relation's rows, and [`assemble`] makes the
//! operators. Order is a column by now, so any tree gives the rows of the query as written. But one
//! that probes with the first table gives them with no sort, and the search counts that in.
//!
//! This is a physical rule, since only there a scan knows its files and a column is just a number.

mod assemble;
mod columns;
mod cost;
mod dynamic_filters;
mod estimate;
mod flatten;
mod graph;
mod order;
mod search;
mod selectivity;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNode;
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};

use self::assemble::assemble;
use self::estimate::Estimate;
use self::flatten::is_join;
use self::graph::Graph;

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Debug)]
pub(super) struct JoinOrder;

impl PhysicalOptimizerRule for JoinOrder {
    fn name(&self) -> &str {
        "join_order"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, options: &ConfigOptions) -> Result<Plan> {
        if !options.optimizer.join_reordering || !plan.exists(|it| Ok(is_join(it)))? {
            return Ok(plan);
        }
        Ok(reorder(&plan, &[], options)?.0)
    }
}

/// `plan` with its joins in a good order. It is about to be sorted by `order`, if that has any keys.
#[recursive::recursive]
fn reorder(
    plan: &Plan,
    order: &[PhysicalSortExpr],
    options: &ConfigOptions,
) -> Result<(Plan, Estimate)> {
    if let Some(graph) = Graph::of(plan, &|input| reorder(input, &[], options))? {
        // Without hash joins, which a statement gives up for want of memory, none keeps order.
        let has_hash_joins = options.optimizer.prefer_hash_join;
        let order = if has_hash_joins { graph.order(order) } else { vec![] };
        let (tree, is_ordered) = search::cheapest(&graph, &order)?;
        let order = if is_ordered { &order[..] } else { &[] };
        let joined = assemble(&graph, &tree, order, has_hash_joins)?;
        return Ok((joined, graph.estimate(tree.rows)));
    }
    let order = plan.downcast_ref::<SortExec>().map_or(&[][..], |sort| sort.expr());
    let inputs = plan.children().into_iter().map(|input| reorder(input, order, options));
    let (inputs, estimates) = inputs.collect::<Result<(Vec<_>, Vec<_>)>>()?;
    let estimate = Estimate::of(plan, estimates)?;
    Ok((replace_children_if_necessary(Arc::clone(plan), inputs)?, estimate))
}
