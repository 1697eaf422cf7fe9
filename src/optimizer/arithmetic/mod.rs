//! Integer and decimal arithmetic that is exact or fails.
//!
//! DataFusion's `+`, `-`, `*`, negation and `sum` wrap around. Once types are settled, a rule swaps
//! each for a function that checks, under the same column name. Being named functions, they survive
//! in a plan that is sent elsewhere. Floats are left alone, and so are decimals with digits to
//! spare. DataFusion's integer division, `abs` and `avg` check already.

mod integer;
mod operator;
mod sum;
mod totals;

use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, DataFusionError, Result};
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    AggregateUDF, BinaryExpr, Expr, ExprSchemable, LogicalPlan, WindowFunctionDefinition,
};
use datafusion::optimizer::AnalyzerRule;

use self::operator::Operation;
use crate::error::{Error, ErrorKind};

/// The checked operator that a decoded plan means by this name.
pub(crate) fn hidden_function(name: &str) -> Option<datafusion::logical_expr::ScalarUDF> {
    use Operation::{Add, Divide, Multiply, Negate, Subtract};
    let all = [Add, Subtract, Multiply, Divide, Negate];
    all.into_iter().map(Operation::function).find(|function| function.name() == name)
}

/// The checked aggregate that a decoded plan means by this name.
pub(crate) fn hidden_aggregate(name: &str) -> Option<std::sync::Arc<AggregateUDF>> {
    Some(sum::function()).filter(|function| function.name() == name)
}

#[derive(Debug)]
pub(super) struct ExactArithmetic;

impl AnalyzerRule for ExactArithmetic {
    fn name(&self) -> &str {
        "exact_arithmetic"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewritten = plan.transform_up_with_subqueries(|node| {
            let mut schema = merge_schema(&node.inputs());
            if let LogicalPlan::TableScan(scan) = &node {
                let (name, columns) = (scan.table_name.clone(), scan.source.schema());
                schema.merge(&DFSchema::try_from_qualified_schema(name, &columns)?);
            }
            let names = NamePreserver::new(&node);
            node.map_expressions(|expr| {
                let name = names.save(&expr);
                Ok(make_exact(expr, &schema)?.update_data(|expr| name.restore(expr)))
            })
        })?;
        Ok(rewritten.data)
    }
}

/// Swaps every operation in `expr` that could wrap. Its types must be coerced already.
pub(crate) fn make_exact(expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    // From the top, so that types are asked of plain operators, which answer much sooner.
    expr.transform_down(|mut expr| {
        let operation = match &expr {
            Expr::BinaryExpr(binary) => Operation::of(binary.op),
            Expr::Negative(_) => Some(Operation::Negate),
            _ => None,
        };
        if let Some(operation) = operation {
            let result = expr.get_type(schema)?;
            let operands = match expr {
                _ if !operation.can_overflow(&result) => return Ok(Transformed::no(expr)),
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

fn is_stock_sum(function: &AggregateUDF) -> bool {
    function.inner().is::<Sum>()
}

fn is_exact(data_type: &DataType) -> bool {
    data_type.is_integer() || data_type.is_decimal()
}

fn overflow(what: impl std::fmt::Display, data_type: &DataType) -> DataFusionError {
    let advice = match data_type {
        DataType::UInt8 | DataType::UInt16 | DataType::UInt32 | DataType::UInt64 => {
            "it has no sign, so cast to BIGINT or DECIMAL(38, 0)"
        }
        DataType::Int64 => "cast to DECIMAL(38, 0) or DOUBLE",
        small if small.is_integer() => "cast to BIGINT",
        _ => "cast to a wider DECIMAL or to DOUBLE",
    };
    let message = format!("overflow: {what} does not fit in {data_type}; {advice}");
    Error::new(ErrorKind::Overflow, message).into()
}
