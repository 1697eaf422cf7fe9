//! Integer and decimal arithmetic that is exact or fails.
//!
//! DataFusion's `+`, `-`, `*`, `<<`, negation and `sum` wrap around. Once types are settled, a rule swaps
//! each for a function that checks, under the same column name. Being named functions, they survive
//! in a plan that is sent elsewhere. Floats are left alone. DataFusion's integer division and `abs` check already.
//!
//! Decimal quotients and averages are rounded, and `types` decides to how many places.

pub(super) mod average;
pub(super) mod cast;
mod integer;
pub(super) mod integer_average;
pub(super) mod number_text;
mod operator;
mod overflow;
mod packed_interval;
pub(super) mod round;
mod rounded;
mod shift;
mod sum;
mod totals;

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, internal_err};
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::{
    AggregateUDF, BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator, ScalarUDF,
    WindowFunctionDefinition,
};
use datafusion::optimizer::AnalyzerRule;

use self::operator::Operation;
pub(super) use self::rounded::digits;
use super::expressions::rewrite_expressions;
use super::kernel::Kernel;

/// The function that a decoded plan means by this name.
pub(crate) fn hidden_function(name: &str) -> Option<ScalarUDF> {
    use Operation::{Add, Multiply, Negate, Subtract};
    let all = [Add, Subtract, Multiply, Negate];
    let checked = all.into_iter().map(Operation::function).find(|function| function.name() == name);
    checked
        .or_else(|| Kernel::find(&rounded::KERNELS.map(|(_, kernel)| kernel), name))
        .or_else(|| Kernel::find(&[cast::CAST, cast::TRY_CAST, cast::TO_DOUBLE], name))
        .or_else(|| Kernel::find(&[cast::TO_EXACT_DOUBLE, shift::LEFT, shift::RIGHT], name))
        .or_else(|| Kernel::find(&[round::ROUND, round::TRUNC], name))
}

/// The aggregate that a decoded plan means by this name.
pub(crate) fn hidden_aggregate(name: &str) -> Option<Arc<AggregateUDF>> {
    [sum::function(), integer_average::function()]
        .into_iter()
        .find(|function| function.name() == name)
        .or_else(|| average::named(name))
}

/// `left operator right`, rounded to the decimal type `result`.
pub(super) fn rounded(
    left: Expr,
    operator: Operator,
    right: Expr,
    result: &DataType,
) -> Result<Expr> {
    match rounded::KERNELS.iter().find(|(of, _)| *of == operator) {
        Some((_, kernel)) => kernel.call(vec![left, right], result),
        None => internal_err!("{operator} is not arithmetic"),
    }
}

#[derive(Debug)]
pub(super) struct ExactArithmetic;

impl AnalyzerRule for ExactArithmetic {
    fn name(&self) -> &str {
        "exact_arithmetic"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewritten = plan.transform_up_with_subqueries(|node| {
            rewrite_expressions(node, |expr, schema| Ok(make_exact(expr, schema)?.data))
        })?;
        Ok(rewritten.data)
    }
}

/// Swaps every operation in `expr` that could wrap. Its types must be coerced already.
pub(super) fn make_exact(expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    // From the top, so that types are asked of plain operators, which answer much sooner.
    expr.transform_down(|mut expr| {
        if let Some(shifted) = exact_shift(&expr, schema)? {
            return Ok(Transformed::yes(shifted));
        }
        let operation = match &expr {
            Expr::BinaryExpr(binary) => Operation::of(binary.op),
            Expr::Negative(_) => Some(Operation::Negate),
            _ => None,
        };
        if let Some(operation) = operation {
            let result = expr.get_type(schema)?;
            let operands = match expr {
                _ if !operation.is_ours(&result) => return Ok(Transformed::no(expr)),
                // The difference of two dates is an integer too.
                Expr::BinaryExpr(ref binary) if !binary.right.get_type(schema)?.is_numeric() => {
                    return Ok(Transformed::no(expr));
                }
                Expr::BinaryExpr(BinaryExpr { left, right, .. }) => vec![*left, *right],
                Expr::Negative(operand) => vec![*operand],
                other => return Ok(Transformed::no(other)),
            };
            return Ok(Transformed::yes(operation.function().call(operands)));
        }
        let (function, args) = match &mut expr {
            Expr::AggregateFunction(call) => (&mut call.func, &call.params.args),
            Expr::WindowFunction(call) => match &mut call.fun {
                WindowFunctionDefinition::AggregateUDF(function) => (function, &call.params.args),
                WindowFunctionDefinition::WindowUDF(_) => return Ok(Transformed::no(expr)),
            },
            _ => return Ok(Transformed::no(expr)),
        };
        let wraps = is_stock_sum(function) && is_exact(&args[0].get_type(schema)?);
        if wraps {
            *function = sum::function();
        }
        Ok(Transformed::new_transformed(expr, wraps))
    })
}

fn exact_shift(expr: &Expr, schema: &DFSchema) -> Result<Option<Expr>> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = expr else { return Ok(None) };
    let kernel = match op {
        Operator::BitwiseShiftLeft => shift::LEFT,
        Operator::BitwiseShiftRight => shift::RIGHT,
        _ => return Ok(None),
    };
    let result = left.get_type(schema)?;
    let is_typed = result.is_integer() && right.get_type(schema)? == result;
    is_typed.then(|| kernel.call(vec![(**left).clone(), (**right).clone()], &result)).transpose()
}

fn is_stock_sum(function: &AggregateUDF) -> bool {
    function.inner().is::<Sum>()
}

fn is_exact(data_type: &DataType) -> bool {
    data_type.is_integer() || data_type.is_decimal()
}
