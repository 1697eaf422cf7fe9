//! Works out intricate sort keys before the sort.
//!
//! DataFusion knows no range for the result of most functions, and fails on reasoning further about
//! one, as in `length(s) > 3`. It then cannot see that rows sorted by such a key are sorted by it,
//! and refuses its own plan. A key that is a column needs no reasoning.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    Aggregate, Expr, LogicalPlan, LogicalPlanBuilder, Sort, Window, ident,
};
use datafusion::optimizer::AnalyzerRule;

#[derive(Debug)]
pub(super) struct PlainSortKeys;

impl AnalyzerRule for PlainSortKeys {
    fn name(&self) -> &str {
        "plain_sort_keys"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        Ok(plan.transform_up_with_subqueries(with_plain_keys)?.data)
    }
}

fn with_plain_keys(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let mut keys = Keys { plan: &plan, moved: vec![] };
    let rebuilt = match &plan {
        LogicalPlan::Sort(Sort { expr, input, fetch }) => {
            let mut expr = expr.clone();
            expr.iter_mut().try_for_each(|sort| keys.replace(&mut sort.expr))?;
            keys.below(input)?.map(|input| LogicalPlan::Sort(Sort { expr, input, fetch: *fetch }))
        }
        LogicalPlan::Window(Window { window_expr, input, .. }) => {
            let calls = keys.replace_in(window_expr)?;
            let window = keys.below(input)?.map(|input| Window::try_new(calls, input));
            window.transpose()?.map(LogicalPlan::Window)
        }
        LogicalPlan::Aggregate(Aggregate { aggr_expr, group_expr, input, .. }) => {
            let calls = keys.replace_in(aggr_expr)?;
            let rebuild = |input| Aggregate::try_new(input, group_expr.clone(), calls);
            keys.below(input)?.map(rebuild).transpose()?.map(LogicalPlan::Aggregate)
        }
        _ => None,
    };
    let Some(rebuilt) = rebuilt else { return Ok(Transformed::no(plan)) };
    let columns = plan.schema().columns();
    LogicalPlanBuilder::from(rebuilt)
        .project(columns.into_iter().map(Expr::from))?
        .build()
        .map(Transformed::yes)
}

struct Keys<'a> {
    plan: &'a LogicalPlan,
    /// Each with the name of its column.
    moved: Vec<(Expr, String)>,
}

impl Keys<'_> {
    fn replace(&mut self, key: &mut Expr) -> Result<()> {
        let mut is_intricate = false;
        key.apply_children(|operand| {
            is_intricate |= operand.exists(|part| {
                Ok(!matches!(
                    part,
                    Expr::Column(_) | Expr::Literal(..) | Expr::BinaryExpr(_) | Expr::Cast(_)
                ))
            })?;
            Ok(TreeNodeRecursion::Continue)
        })?;
        if !is_intricate || key.contains_outer() {
            return Ok(());
        }
        let known = self.moved.iter().position(|(other, _)| other == key && !key.is_volatile());
        if known.is_none() {
            let mut name = format!("__sort_key_{}", self.moved.len());
            let plans = [self.plan.inputs(), vec![self.plan]].concat();
            while plans.iter().any(|plan| plan.schema().has_column_with_unqualified_name(&name)) {
                name.push('_');
            }
            self.moved.push((key.clone(), name));
        }
        *key = ident(&self.moved[known.unwrap_or(self.moved.len() - 1)].1);
        Ok(())
    }

    /// The calls under their old names, with the keys that their input is sorted by replaced.
    fn replace_in(&mut self, calls: &[Expr]) -> Result<Vec<Expr>> {
        let mut replace = |mut expr: Expr| {
            let (partition, order) = match &mut expr {
                Expr::WindowFunction(call) => {
                    (&mut call.params.partition_by[..], &mut call.params.order_by)
                }
                Expr::AggregateFunction(call)
                    if call.func.order_sensitivity().hard_requires() && !call.params.distinct =>
                {
                    (Default::default(), &mut call.params.order_by)
                }
                _ => return Ok(Transformed::no(expr)),
            };
            let order = order.iter_mut().map(|sort| &mut sort.expr);
            partition.iter_mut().chain(order).try_for_each(|key| self.replace(key))?;
            Ok(Transformed::yes(expr))
        };
        let names = NamePreserver::new_for_projection();
        let rewrite = |call: &Expr| {
            Ok(names.save(call).restore(call.clone().transform_down(&mut replace)?.data))
        };
        calls.iter().map(rewrite).collect()
    }

    /// The input with a column for each key that was moved, if any was.
    fn below(self, input: &Arc<LogicalPlan>) -> Result<Option<Arc<LogicalPlan>>> {
        if self.moved.is_empty() {
            return Ok(None);
        }
        let columns = input.schema().columns().into_iter().map(Expr::from);
        let keys = self.moved.into_iter().map(|(key, name)| key.alias(name));
        let plan = LogicalPlanBuilder::from(Arc::clone(input)).project(columns.chain(keys))?;
        Ok(Some(Arc::new(plan.build()?)))
    }
}
