//! `n <> 0 AND total / n > 1` does not divide by zero.
//!
//! DataFusion evaluates both sides of `AND` and `OR` for every row, in any order. So a divisor, or a
//! text that is cast or parsed, becomes NULL in the rows that the conditions before it have already decided.

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::utils::split_binary;
use datafusion::logical_expr::{
    BinaryExpr, Case, Cast, Expr, ExprSchemable, LogicalPlan, Operator, binary_expr, lit,
};
use datafusion::optimizer::AnalyzerRule;

use super::expressions::rewrite_parts;

/// It runs before types are coerced, while each cast is one that the query asks for.
#[derive(Debug)]
pub(super) struct ShortCircuit;

impl AnalyzerRule for ShortCircuit {
    fn name(&self) -> &str {
        "short_circuit"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let is_logical = |expr: &Expr| {
            matches!(expr, Expr::BinaryExpr(BinaryExpr { op: Operator::And | Operator::Or, .. }))
        };
        rewrite_parts(plan, is_logical, guard_right_side)
    }
}

fn guard_right_side(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = expr else { return Ok(expr) };
    let can_fail = |part: &Expr| part.exists(|it| Ok(is_fallible(it, schema))).unwrap_or(true);
    let guard = |operand: &mut Expr| {
        // A condition on another table would keep this one from being tested before a join.
        let tables: Vec<_> = operand.column_refs().into_iter().map(|it| &it.relation).collect();
        let is_near = |condition: &Expr| {
            condition.column_refs().iter().all(|column| tables.contains(&&column.relation))
        };
        let earlier = split_binary(&left, op).into_iter();
        let earlier = earlier.filter(|it| is_near(it) && !can_fail(it) && !it.is_volatile());
        let Some(earlier) = earlier.cloned().reduce(|a, b| binary_expr(a, op, b)) else { return };
        let is_needed =
            if op == Operator::And { earlier.is_not_false() } else { earlier.is_not_true() };
        let branch = (Box::new(is_needed), Box::new(std::mem::take(operand)));
        // DataFusion's simplifier leaves `CASE true WHEN …` alone.
        *operand = Expr::Case(Case::new(Some(Box::new(lit(true))), vec![branch], None));
    };
    let right = right.transform_up(|mut part| {
        if is_fallible(&part, schema) {
            match &mut part {
                Expr::BinaryExpr(BinaryExpr { right: operand, .. })
                | Expr::Cast(Cast { expr: operand, .. }) => guard(operand),
                Expr::ScalarFunction(call) => guard(&mut call.args[0]),
                _ => {}
            }
        }
        Ok(Transformed::yes(part))
    })?;
    Ok(binary_expr(*left, op, right.data))
}

/// Whether the values in a column can make this very operation fail. That of floats never does.
fn is_fallible(expr: &Expr, schema: &DFSchema) -> bool {
    match expr {
        Expr::BinaryExpr(BinaryExpr { op: Operator::Divide | Operator::Modulo, right, .. }) => {
            right.any_column_refs() && expr.get_type(schema).is_ok_and(|it| !it.is_floating())
        }
        Expr::Cast(cast) => {
            cast.expr.any_column_refs()
                && !cast.field.data_type().is_string()
                && cast.expr.get_type(schema).is_ok_and(|it| it.is_string())
        }
        Expr::ScalarFunction(call) => {
            tallyql_udfs::internal::is_fallible(&call.func)
                && call.args.first().is_some_and(Expr::any_column_refs)
        }
        _ => false,
    }
}
