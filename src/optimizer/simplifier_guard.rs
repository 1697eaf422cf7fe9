//! Keeps from DataFusion's simplifier the expressions that it would change the meaning of.
//!
//! | it turns | into | which is wrong |
//! |---|---|---|
//! | `x IN (1, 2) AND x IN (3)` | `false` | for a NULL `x` |
//! | `x IN (a, b) AND x IN (c)`, or lists with NULL | the items that look alike | for most values |
//! | `x IN ((SELECT …))` | a subquery that it cannot plan | |
//! | `x IN (1, CASE WHEN a THEN 2 END)` | a set of constants, when it is planned | where `a` holds |
//! | `x XOR x` | `0` | for a NULL `x` |
//! | `x ~ '.*'` | `x IS NOT NULL` | for a NULL `x` |
//! | a boolean `CASE` | `AND` and `OR` | where a branch that is not taken fails |

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    BinaryExpr, Case, ColumnarValue, Expr, ExprSchemable, LogicalPlan, Operator, ReturnFieldArgs,
    ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, binary_expr, lit,
};
use datafusion::optimizer::AnalyzerRule;

use super::expressions::{has_part, map_named, rewrite_parts};

#[derive(Debug)]
pub(super) struct GuardSimplifier;

impl AnalyzerRule for GuardSimplifier {
    fn name(&self) -> &str {
        "guard_simplifier"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let plan = rewrite_parts(plan, is_at_risk, guard)?;
        Ok(plan.transform_up_with_subqueries(guard_list_pairs)?.data)
    }
}

fn is_at_risk(expr: &Expr) -> bool {
    use Operator::{BitwiseXor, RegexIMatch, RegexMatch};
    match expr {
        Expr::InList(InList { list, .. }) => !list.iter().all(is_known_value),
        Expr::BinaryExpr(BinaryExpr { op: BitwiseXor, right, .. }) => !is_known_value(right),
        Expr::BinaryExpr(BinaryExpr { op: RegexMatch | RegexIMatch, right, .. }) => {
            literal(right).and_then(|pattern| pattern.try_as_str()?) == Some(".*")
        }
        Expr::Case(case @ Case { expr: None, .. }) => {
            let branches = case.when_then_expr.iter().flat_map(|(when, then)| [when, then]);
            branches.skip(1).chain(&case.else_expr).any(|branch| can_fail(branch))
        }
        _ => false,
    }
}

fn guard(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    Ok(match expr {
        Expr::InList(mut test) => {
            if let [only @ Expr::ScalarSubquery(_)] = &mut test.list[..] {
                *only = unsimplified(std::mem::take(only));
            }
            for item in &mut test.list {
                if item.any_column_refs() && !matches!(item, Expr::Column(_)) {
                    *item = unsimplified(std::mem::take(item));
                }
            }
            unsimplified(Expr::InList(test))
        }
        Expr::BinaryExpr(BinaryExpr { left, op: op @ Operator::BitwiseXor, right }) => {
            binary_expr(*left, op, unsimplified(*right))
        }
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            binary_expr(*left, op, lit("(?:.*)").cast_to(&right.get_type(schema)?, schema)?)
        }
        // It leaves `CASE true WHEN …` alone.
        Expr::Case(case)
            if case.when_then_expr[0]
                .1
                .get_type(schema)
                .is_ok_and(|it| it == DataType::Boolean) =>
        {
            Expr::Case(Case { expr: Some(Box::new(lit(true))), ..case })
        }
        other => other,
    })
}

/// Guards each `AND` and `OR` of two lists, but for those that filter alike whether false or NULL.
fn guard_list_pairs(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if !has_part(&node, is_list_pair)? {
        return Ok(Transformed::no(node));
    }
    let guard_all = |expr: Expr| {
        let guarded = expr.transform_down(|part| match (is_list_pair(&part), part) {
            (true, Expr::BinaryExpr(pair)) => {
                Ok(Transformed::yes(binary_expr(*pair.left, pair.op, unsimplified(*pair.right))))
            }
            (_, other) => Ok(Transformed::no(other)),
        });
        Ok(guarded?.data)
    };
    let filters = matches!(node, LogicalPlan::Filter(_));
    let guarded = map_named(node, |expr| match filters {
        true => {
            let conditions = split_conjunction_owned(expr).into_iter().map(guard_all);
            Ok(conjunction(conditions.collect::<Result<Vec<_>>>()?).unwrap_or(lit(true)))
        }
        false => guard_all(expr),
    });
    guarded.map(Transformed::yes)
}

/// Whether both sides are, or may become, lists of values for the same columns. A plain union of
/// two lists is right, and lets files be pruned.
fn is_list_pair(expr: &Expr) -> bool {
    let Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::And | Operator::Or), right }) =
        expr
    else {
        return false;
    };
    let is_negated = |side: &Expr| {
        let is_negation =
            |part: &Expr| matches!(part, Expr::Not(_) | Expr::InList(InList { negated: true, .. }));
        side.exists(|part| Ok(is_negation(part))).unwrap_or(true)
    };
    is_list(left)
        && is_list(right)
        && left.column_refs() == right.column_refs()
        && (*op == Operator::And || is_negated(left) && is_negated(right))
}

fn is_list(expr: &Expr) -> bool {
    match expr {
        Expr::InList(_) => true,
        Expr::Not(negated) => is_list(negated),
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::And | Operator::Or, right }) => {
            let is_item = |side: &Expr| {
                matches!(side, Expr::BinaryExpr(BinaryExpr { op: Operator::Eq, .. }))
                    || is_list(side)
            };
            is_item(right) && is_item(left)
        }
        _ => false,
    }
}

fn literal(expr: &Expr) -> Option<&ScalarValue> {
    match expr {
        Expr::Literal(value, _) => Some(value),
        Expr::Cast(cast) => literal(&cast.expr),
        Expr::Negative(value) => literal(value),
        _ => None,
    }
}

/// Whether it is a constant other than NULL.
fn is_known_value(expr: &Expr) -> bool {
    let is_unknown = |part: &Expr| match part {
        Expr::Literal(value, _) => Ok(value.is_null()),
        other => Ok(matches!(
            other,
            Expr::Column(_) | Expr::ScalarSubquery(_) | Expr::LambdaVariable(_) | Expr::TryCast(_)
        )),
    };
    !expr.exists(is_unknown).unwrap_or(true)
}

fn can_fail(expr: &Expr) -> bool {
    use Operator::{Divide, Minus, Modulo, Multiply, Plus};
    let is_fallible = |part: &Expr| match part {
        Expr::BinaryExpr(binary) => {
            Ok(matches!(binary.op, Divide | Modulo | Plus | Minus | Multiply))
        }
        other => {
            Ok(matches!(other, Expr::Cast(_) | Expr::ScalarFunction(_)) && other.any_column_refs())
        }
    };
    expr.exists(is_fallible).unwrap_or(true)
}

fn unsimplified(expr: Expr) -> Expr {
    identity().call(vec![expr])
}

/// A function that gives its first argument.
pub(super) fn identity() -> ScalarUDF {
    Identity(Signature::variadic_any(Volatility::Immutable)).into()
}

pub(super) fn hidden_function(name: &str) -> Option<ScalarUDF> {
    Some(identity()).filter(|function| function.name() == name)
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Identity(Signature);

impl ScalarUDFImpl for Identity {
    fn name(&self) -> &str {
        "unsimplified"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments[0].clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::clone(&args.arg_fields[0]))
    }

    fn invoke_with_args(&self, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let value = call.args.swap_remove(0);
        // `IN` tries its items on no rows, and takes one that then gives a scalar for a constant.
        Ok(if call.number_rows == 0 { ColumnarValue::Array(value.into_array(0)?) } else { value })
    }
}
