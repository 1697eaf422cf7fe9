//! How a plan for the cluster differs from a local one: no two partitions may share anything.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::AnalyzerRule;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, PartitionMode};
use datafusion::physical_plan::replace_children_if_necessary;

use super::plan::{Plan, partitions};
use super::{tally, windows};
use crate::optimizer::BucketedAggregate;

/// A session that plans for this many tasks at a time.
pub(super) fn for_cluster(mut state: SessionState, tasks: usize) -> SessionState {
    let options = state.config_mut().options_mut();
    options.execution.target_partitions = tasks;
    let optimizer = &mut options.optimizer;
    optimizer.enable_round_robin_repartition = false;
    optimizer.repartition_file_scans = false;
    optimizer.prefer_existing_sort = false;
    optimizer.enable_topk_dynamic_filter_pushdown = false;
    optimizer.enable_join_dynamic_filter_pushdown = false;
    optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    optimizer.enable_dynamic_filter_pushdown = false;

    let replace = |rule: &Arc<dyn PhysicalOptimizerRule + Send + Sync>| match rule.name()
        == BucketedAggregate.name()
    {
        true => Arc::new(Rule("tally_by_value", tally::by_value)),
        false => Arc::clone(rule),
    };
    let mut rules: Vec<_> = state.physical_optimizers().iter().map(replace).collect();
    rules.retain(|rule| {
        ![
            "bucketed_windows",
            "finest_groups_first",
            "join_order",
            "window_filters",
            "parallel_sort",
        ]
        .contains(&rule.name())
    });
    rules.push(Arc::new(Rule("whole_probe_side", whole_probe_side)));
    SessionStateBuilder::new_from_existing(state)
        .with_analyzer_rule(Arc::new(Portable))
        .with_physical_optimizer_rules(rules)
        .build()
}

/// Rewrites the expressions of one node, and keeps the names of its columns.
pub(super) fn rewrite_expressions(
    node: LogicalPlan,
    mut rewrite: impl FnMut(Expr) -> Transformed<Expr>,
) -> Result<Transformed<LogicalPlan>> {
    let names = NamePreserver::new(&node);
    node.map_expressions(|expr| {
        let name = names.save(&expr);
        Ok(expr.transform_up(|expr| Ok(rewrite(expr)))?.update_data(|expr| name.restore(expr)))
    })
}

/// Adapts window calls, which cannot be sent as they are.
#[derive(Debug)]
struct Portable;

impl AnalyzerRule for Portable {
    fn name(&self) -> &str {
        "portable"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        plan.transform_up_with_subqueries(|node| match node {
            LogicalPlan::Window(_) => rewrite_expressions(node, windows::make_portable),
            _ => Ok(Transformed::no(node)),
        })
        .data()
    }
}

/// A name, and what takes the place of an operator, if anything does.
#[derive(Debug)]
struct Rule(&'static str, fn(&Plan) -> Result<Option<Plan>>);

impl PhysicalOptimizerRule for Rule {
    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        plan.transform_up(|plan| Ok(self.1(&plan)?.map_or(Transformed::no(plan), Transformed::yes)))
            .data()
    }

    fn name(&self) -> &str {
        self.0
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// A join that shares its left side among partitions, and reports which of those rows found a
/// match, has to see all of its right side in one process.
fn whole_probe_side(plan: &Plan) -> Result<Option<Plan>> {
    use JoinType::{Inner, Right, RightAnti, RightMark, RightSemi};
    let hash = plan.downcast_ref::<HashJoinExec>();
    let hash = hash.filter(|join| *join.partition_mode() == PartitionMode::CollectLeft);
    let nested = plan.downcast_ref::<NestedLoopJoinExec>().map(NestedLoopJoinExec::join_type);
    match (hash.map(HashJoinExec::join_type).or(nested), &plan.children()[..]) {
        (Some(Inner | Right | RightSemi | RightAnti | RightMark), _) => Ok(None),
        (Some(_), &[left, right]) if partitions(right) > 1 => {
            let whole = Arc::new(CoalescePartitionsExec::new(Arc::clone(right)));
            replace_children_if_necessary(Arc::clone(plan), vec![Arc::clone(left), whole]).map(Some)
        }
        _ => Ok(None),
    }
}
