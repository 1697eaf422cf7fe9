//! Finding the expressions over lists and structs that DataFusion would get wrong.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, Result, plan_err};
use datafusion::functions::core::get_field;
use datafusion::functions::core::getfield::GetFieldFunc;
use datafusion::functions::core::greatest::GreatestFunc;
use datafusion::functions::core::least::LeastFunc;
use datafusion::functions_nested::array_has::{ArrayHas, ArrayHasAll, ArrayHasAny};
use datafusion::functions_nested::concat::{ArrayAppend, ArrayPrepend};
use datafusion::functions_nested::expr_fn::array_compact;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    Between, BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator, Projection, SortExpr,
    binary_expr, lit, when,
};
use datafusion::optimizer::AnalyzerRule;

use super::functions::Function;
use crate::optimizer::expressions::rewrite_parts;

/// It runs before types are coerced, after which such a cast looks like one that was asked for.
#[derive(Debug)]
pub(crate) struct NoListsAsText;

impl AnalyzerRule for NoListsAsText {
    fn name(&self) -> &str {
        "no_lists_as_text"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        plan.apply_with_subqueries(|node| {
            let schema = merge_schema(&node.inputs());
            node.apply_expressions(|expr| {
                expr.apply(|part| {
                    if let Expr::ScalarFunction(call) = part
                        && turns_list_to_text(call, &schema).unwrap_or(false)
                    {
                        let advice = "use array_to_string, or cast it to VARCHAR";
                        return plan_err!("{} takes text, not a list: {advice}", call.name());
                    }
                    Ok(TreeNodeRecursion::Continue)
                })
            })
        })?;
        Ok(plan)
    }
}

fn turns_list_to_text(call: &ScalarFunction, schema: &DFSchema) -> Result<bool> {
    let given = call.args.iter().map(|argument| Ok(argument.to_field(schema)?.1));
    let given = given.collect::<Result<Vec<_>>>()?;
    if !given.iter().any(|field| field.data_type().is_nested()) {
        return Ok(false);
    }
    let taken = fields_with_udf(&given, call.func.as_ref())?;
    let mut pairs =
        given.iter().zip(&taken).map(|(given, taken)| (given.data_type(), taken.data_type()));
    Ok(pairs.any(|(given, taken)| given.is_nested() && taken.is_string()))
}

#[derive(Debug)]
pub(crate) struct NestedValues;

impl AnalyzerRule for NestedValues {
    fn name(&self) -> &str {
        "nested_values"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let plan = rewrite_parts(plan, may_be_nested, rewrite)?;
        Ok(plan.transform_up_with_subqueries(rewrite_operator)?.data)
    }
}

fn may_be_nested(expr: &Expr) -> bool {
    use Operator::{Gt, GtEq, Lt, LtEq};
    match expr {
        Expr::ScalarFunction(call) => {
            let it = call.func.inner();
            it.is::<GetFieldFunc>()
                || it.is::<LeastFunc>()
                || it.is::<GreatestFunc>()
                || adds_element(call)
                || it.is::<ArrayHasAll>()
                || it.is::<ArrayHasAny>()
                || it.is::<ArrayHas>() && !matches!(call.args.first(), Some(Expr::Column(_)))
        }
        Expr::BinaryExpr(binary) => matches!(binary.op, Lt | LtEq | Gt | GtEq),
        other => {
            matches!(other, Expr::Between(_) | Expr::WindowFunction(_) | Expr::AggregateFunction(_))
        }
    }
}

/// These take a NULL list for the elements that Arrow may still hold in its place.
fn adds_element(call: &ScalarFunction) -> bool {
    call.func.inner().is::<ArrayAppend>() || call.func.inner().is::<ArrayPrepend>()
}

fn is_nested(expr: &Expr, schema: &DFSchema) -> bool {
    expr.get_type(schema).is_ok_and(|data_type| data_type.is_nested())
}

fn rewrite(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let compared =
        |left, op, right| binary_expr(Function::Compare.call(vec![left, right]), op, lit(0_i8));
    Ok(match expr {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if is_nested(&left, schema) => {
            compared(*left, op, *right)
        }
        Expr::Between(Between { expr, negated, low, high }) if is_nested(&expr, schema) => {
            let above = compared(*expr.clone(), Operator::GtEq, *low);
            let within = above.and(compared(*expr, Operator::LtEq, *high));
            if negated { !within } else { within }
        }
        Expr::WindowFunction(mut call) if call.params.window_frame.can_accept_multi_orderby() => {
            split_keys(&mut call.params.order_by, schema);
            Expr::WindowFunction(call)
        }
        Expr::AggregateFunction(mut call) if !call.params.distinct => {
            split_keys(&mut call.params.order_by, schema);
            Expr::AggregateFunction(call)
        }
        Expr::ScalarFunction(mut call) if adds_element(&call) => {
            let place = usize::from(call.func.inner().is::<ArrayPrepend>());
            if let Some(list) = call.args.get_mut(place).filter(|it| is_nested(it, schema)) {
                *list = Function::EmptyNulls.call(vec![std::mem::take(list)]);
            }
            Expr::ScalarFunction(call)
        }
        Expr::ScalarFunction(mut call)
            if call.args.first().is_some_and(|it| is_nested(it, schema)) =>
        {
            let function = Arc::clone(call.func.inner());
            if function.is::<LeastFunc>() {
                return Ok(Function::Least.call(call.args));
            } else if function.is::<GreatestFunc>() {
                return Ok(Function::Greatest.call(call.args));
            }
            let first = call.args.remove(0);
            if function.is::<ArrayHas>() {
                call.args.insert(0, array_compact(first));
                return Ok(Expr::ScalarFunction(call));
            } else if function.is::<ArrayHasAny>() || function.is::<ArrayHasAll>() {
                let are_given = first.clone().is_not_null().and(call.args[0].clone().is_not_null());
                let is_any = function.is::<ArrayHasAny>();
                call.args.insert(0, if is_any { array_compact(first) } else { first });
                return when(are_given, Expr::ScalarFunction(call)).end();
            }
            let field =
                |value, name| Ok(get_field().call(vec![with_null_fields(value, schema)?, name]));
            return call.args.into_iter().try_fold(first, field);
        }
        other => other,
    })
}

fn with_null_fields(value: Expr, schema: &DFSchema) -> Result<Expr> {
    let may_be_null_struct =
        matches!(value.get_type(schema)?, DataType::Struct(_)) && value.nullable(schema)?;
    Ok(if may_be_null_struct { Function::NullFields.call(vec![value]) } else { value })
}

/// `NULLS FIRST` and `NULLS LAST` are for a key itself, yet Arrow applies them inside it too. So
/// such a key becomes two.
fn split_keys(keys: &mut Vec<SortExpr>, schema: &DFSchema) {
    let split = |key: SortExpr| match key.asc == key.nulls_first && is_nested(&key.expr, schema) {
        true => vec![
            key.expr.clone().is_null().sort(!key.nulls_first, false),
            key.expr.sort(key.asc, !key.asc),
        ],
        false => vec![key],
    };
    *keys = std::mem::take(keys).into_iter().flat_map(split).collect();
}

fn rewrite_operator(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    Ok(match node {
        LogicalPlan::Sort(mut sort) => {
            split_keys(&mut sort.expr, sort.input.schema());
            Transformed::yes(LogicalPlan::Sort(sort))
        }
        LogicalPlan::Unnest(mut unnest) if !unnest.struct_type_columns.is_empty() => {
            let schema = unnest.input.schema();
            let column =
                |(at, column): (usize, Column)| match unnest.struct_type_columns.contains(&at) {
                    true => Ok(with_null_fields(column.clone().into(), schema)?
                        .alias_qualified(column.relation, column.name)),
                    false => Ok(column.into()),
                };
            let columns =
                schema.columns().into_iter().enumerate().map(column).collect::<Result<_>>()?;
            unnest.input =
                Arc::new(LogicalPlan::Projection(Projection::try_new(columns, unnest.input)?));
            Transformed::yes(LogicalPlan::Unnest(unnest))
        }
        other => Transformed::no(other),
    })
}
