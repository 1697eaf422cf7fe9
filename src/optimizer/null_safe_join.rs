//! `a IS NOT DISTINCT FROM b` in a join, as ordinary equalities of values that are never NULL.
//!
//! DataFusion marks a whole join as matching NULLs or not. When it reorders joins, or moves a
//! `WHERE` into one, that mark spreads to the `=` keys or is lost, and rows come and go. It also
//! hashes only one kind of key where a join has both.

use arrow::datatypes::DataType;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::functions::core::expr_fn::r#struct;
use datafusion::logical_expr::utils::{
    conjunction, find_valid_equijoin_key_pair, split_conjunction, split_conjunction_owned,
};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator, lit, when};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

#[derive(Debug)]
pub(super) struct NullSafeJoinKeys;

impl OptimizerRule for NullSafeJoinKeys {
    fn name(&self) -> &str {
        "null_safe_join_keys"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let LogicalPlan::Join(mut join) = plan else { return Ok(Transformed::no(plan)) };
        let has_any = |filter: &mut Expr| {
            split_conjunction(filter).into_iter().any(|it| operands(it).is_some())
        };
        let Some(filter) = join.filter.take_if(has_any) else {
            return Ok(Transformed::no(LogicalPlan::Join(join)));
        };
        let (left, right) = (join.left.schema(), join.right.schema());
        let mut conditions = vec![];
        for condition in split_conjunction_owned(filter) {
            let pair =
                operands(&condition).map(|(a, b)| find_valid_equijoin_key_pair(a, b, left, right));
            conditions.push(match pair.transpose()?.flatten() {
                Some((a, b)) => as_equalities((a, left), (b, right))?,
                None => condition,
            });
        }
        join.filter = conjunction(conditions);
        Ok(Transformed::yes(LogicalPlan::Join(join)))
    }
}

fn operands(condition: &Expr) -> Option<(&Expr, &Expr)> {
    match condition {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::IsNotDistinctFrom, right }) => {
            Some((left, right))
        }
        _ => None,
    }
}

/// Both are NULL or neither is, and they are equal once some one value stands in for NULL.
fn as_equalities((a, left): (Expr, &DFSchema), (b, right): (Expr, &DFSchema)) -> Result<Expr> {
    let (of_a, of_b) = (a.get_type(left)?, b.get_type(right)?);
    if of_a.is_null() && of_b.is_null() {
        return Ok(lit(true));
    } else if !a.nullable(left)? || !b.nullable(right)? {
        return Ok(a.eq(b));
    } else if of_a.is_nested() {
        // NULLs are equal inside a struct.
        return Ok(r#struct(vec![a]).eq(r#struct(vec![b])));
    }
    let filled = |value: &Expr, data_type: &DataType| {
        let filler = lit(ScalarValue::new_default(data_type)?);
        when(value.clone().is_null(), filler).otherwise(value.clone())
    };
    Ok(filled(&a, &of_a)?.eq(filled(&b, &of_b)?).and(is_null(a).eq(is_null(b))))
}

/// A cast keeps NULLs. With it, this key would have the name of one on the value that is not cast.
fn is_null(value: Expr) -> Expr {
    match value {
        Expr::Cast(cast) => is_null(*cast.expr),
        other => other.is_null(),
    }
}
