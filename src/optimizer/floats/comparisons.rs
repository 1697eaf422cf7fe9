//! Floats in comparisons, and as the keys of joins, sorts and windows.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, JoinConstraint, Result};
use datafusion::logical_expr::expr::{InList, InSubquery, SetComparison};
use datafusion::logical_expr::{
    Between, BinaryExpr, Case, Expr, LogicalPlan, Operator, Projection, Subquery,
};
use datafusion::optimizer::AnalyzerRule;
use tallyql_udfs::internal::follows_order;

use super::canonical::{Canonical, holds_floats, is_ordinary_constant};
use super::scalar_functions;
use crate::optimizer::expressions::rewrite_parts;

/// It runs after the rules that add sorts and sort keys.
#[derive(Debug)]
pub(in crate::optimizer) struct FloatComparisons;

impl AnalyzerRule for FloatComparisons {
    fn name(&self) -> &str {
        "float_comparisons"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        rewrite_parts(plan, may_compare, in_expression)?
            .transform_up_with_subqueries(in_keys)
            .data()
    }
}

/// Rewrites whatever compares floats within `expr`. Its types must be coerced already.
pub(in crate::optimizer) fn compare_canonically(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    expr.transform_up(|part| in_expression(part, schema).map(Transformed::yes)).data()
}

fn in_keys(mut node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let changed = match &mut node {
        LogicalPlan::Sort(sort) => {
            let keys = sort.expr.iter_mut().map(|key| &mut key.expr);
            Canonical::Key.apply_to_all(keys, sort.input.schema())
        }
        LogicalPlan::Join(join) => {
            let (left, right): (Vec<_>, Vec<_>) = join.on.iter_mut().map(|(l, r)| (l, r)).unzip();
            let changed = Canonical::Key.apply_to_all(left, join.left.schema())
                | Canonical::Key.apply_to_all(right, join.right.schema());
            if changed {
                // DataFusion requires the keys of `USING` to be columns.
                join.join_constraint = JoinConstraint::On;
            }
            changed
        }
        // Its `UNION` tells rows apart as `GROUP BY` does, which takes the zeros for equal already.
        LogicalPlan::RecursiveQuery(query) if query.is_distinct => {
            in_output(&mut query.static_term, Canonical::Nans)?
                | in_output(&mut query.recursive_term, Canonical::Nans)?
        }
        _ => false,
    };
    Ok(Transformed::new_transformed(node, changed))
}

/// Puts each column of a plan in this form.
fn in_output(plan: &mut Arc<LogicalPlan>, form: Canonical) -> Result<bool> {
    let schema = Arc::clone(plan.schema());
    let columns = schema.columns().into_iter();
    let mut columns: Vec<_> =
        columns.map(|it| Expr::from(it.clone()).alias_qualified(it.relation, it.name)).collect();
    let changed = form.apply_to_all(&mut columns, &schema);
    if changed {
        *plan = Arc::new(LogicalPlan::Projection(Projection::try_new(columns, Arc::clone(plan))?));
    }
    Ok(changed)
}

fn may_compare(expr: &Expr) -> bool {
    !matches!(expr, Expr::Column(_) | Expr::Literal(..) | Expr::Alias(_) | Expr::Cast(_))
}

fn in_expression(mut expr: Expr, schema: &DFSchema) -> Result<Expr> {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    let key = Canonical::Key;
    match &mut expr {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => match op {
            Eq | NotEq | IsDistinctFrom | IsNotDistinctFrom
                if is_ordinary_constant(left) || is_ordinary_constant(right) =>
            {
                false
            }
            Eq | NotEq | IsDistinctFrom | IsNotDistinctFrom | Lt | LtEq | Gt | GtEq => {
                key.apply_to_all([&mut **left, &mut **right], schema)
            }
            _ => false,
        },
        Expr::Between(Between { expr, low, high, .. }) => {
            key.apply_to_all([&mut **expr, &mut **low, &mut **high], schema)
        }
        Expr::InList(InList { expr, list, .. }) => {
            holds_floats(expr, schema)
                && !list.iter().all(is_ordinary_constant)
                && key.apply_to_all(list.iter_mut().chain([&mut **expr]), schema)
        }
        Expr::Case(Case { expr: Some(operand), when_then_expr, .. }) => {
            let whens = when_then_expr.iter_mut().map(|(when, _)| &mut **when);
            key.apply_to_all(whens.chain([&mut **operand]), schema)
        }
        Expr::InSubquery(InSubquery { expr, subquery: Subquery { subquery, .. }, .. })
        | Expr::SetComparison(SetComparison {
            expr, subquery: Subquery { subquery, .. }, ..
        }) => key.apply(expr, schema) | in_output(subquery, key)?,
        Expr::WindowFunction(call) => {
            let order = call.params.order_by.iter_mut().map(|key| &mut key.expr);
            key.apply_to_all(call.params.partition_by.iter_mut().chain(order), schema)
        }
        // Our own aggregates make their keys canonical as they encode them.
        Expr::AggregateFunction(call) if !follows_order(&call.func) => {
            key.apply_to_all(call.params.order_by.iter_mut().map(|key| &mut key.expr), schema)
        }
        Expr::ScalarFunction(_) => return scalar_functions::rewrite(expr, schema),
        _ => false,
    };
    Ok(expr)
}
