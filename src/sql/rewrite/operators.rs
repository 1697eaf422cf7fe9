//! Expressions that are finished once DataFusion has planned their operands.
//!
//! Only its planner knows the aliases and lambda parameters that an operand may read. So the binder
//! puts the operands around a made-up operator, and that planner hands them back here.

use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result, ScalarValue, plan_err};
use datafusion::functions::core::expr_fn::get_field;
use datafusion::functions::core::r#struct::StructFunc;
use datafusion::functions::string::concat::ConcatFunc;
use datafusion::functions::string::concat_ws::ConcatWsFunc;
use datafusion::functions::unicode::reverse::ReverseFunc;
use datafusion::functions_nested::expr_fn::{
    array_concat, array_empty, array_position, array_reverse, array_to_string,
};
use datafusion::functions_nested::length::array_length_udf;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{Expr, ExprSchemable, cast, lit, when};
use sqlparser::ast::{self, BinaryOperator, Spanned, Value};

use crate::error::{ErrorKind, refusal};
use crate::optimizer::subquery::SubqueryCall;
use crate::optimizer::with_backslash_escape;
use crate::sql::names::identifier::function_name;

/// The functions of text that mean something for lists too.
const TEXT_OR_LIST: &[&str] =
    &["char_length", "character_length", "concat", "concat_ws", "length", "reverse"];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Hook {
    /// The left of `IN`, `ANY` or `ALL`, and the subquery.
    SubqueryOperands,
    /// `x op ANY (list)`, and the list.
    AnyOfList,
    /// A pattern, and its `ESCAPE` text.
    Escape,
    /// A call of one of [`TEXT_OR_LIST`], and nothing.
    TextOrList,
}

impl Hook {
    const ALL: [Self; 4] =
        [Self::SubqueryOperands, Self::AnyOfList, Self::Escape, Self::TextOrList];

    /// No text parses as an operator with a space in it.
    fn operator(self) -> BinaryOperator {
        BinaryOperator::Custom(format!("hook {self:?}"))
    }

    pub fn apply(self, left: ast::Expr, right: ast::Expr) -> ast::Expr {
        let (left, right) = (Box::new(left), Box::new(right));
        ast::Expr::Nested(Box::new(ast::Expr::BinaryOp { left, op: self.operator(), right }))
    }
}

/// Adds the hook that a bound expression needs, if any.
pub(crate) fn add_hook(expr: &mut ast::Expr) -> Result<()> {
    use ast::Expr::{AnyOp, Function, ILike, Like, SimilarTo};
    let take = |expr: &mut ast::Expr| std::mem::replace(expr, ast::Expr::value(Value::Null));
    match expr {
        AnyOp { right, .. } => {
            let list = ast::Expr::clone(right);
            *expr = Hook::AnyOfList.apply(take(expr), list);
        }
        Function(call) if TEXT_OR_LIST.contains(&&*function_name(call)) => {
            let nothing = ast::Expr::Value(Value::Null.with_span(call.name.span()));
            *expr = Hook::TextOrList.apply(take(expr), nothing);
        }
        Like { pattern, escape_char, .. }
        | ILike { pattern, escape_char, .. }
        | SimilarTo { pattern, escape_char, .. } => {
            let is_backslash = |value: &Value| *value == Value::SingleQuotedString("\\".into());
            if let Some(escape) = escape_char.take_if(|escape| !is_backslash(&escape.value)) {
                if escape.clone().into_string().is_none_or(|text| text.chars().count() > 1) {
                    let message = "ESCAPE takes one character in quotes, or '' for none";
                    return Err(refusal(ErrorKind::Plan, message, escape.span));
                }
                **pattern = Hook::Escape.apply(take(pattern), ast::Expr::Value(escape));
            }
        }
        _ => {}
    }
    Ok(())
}

#[derive(Debug)]
pub(crate) struct Hooks;

impl ExprPlanner for Hooks {
    fn plan_binary_op(
        &self,
        expr: RawBinaryExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        let is_custom = matches!(expr.op, BinaryOperator::Custom(_));
        let Some(hook) = Hook::ALL.into_iter().find(|hook| is_custom && hook.operator() == expr.op)
        else {
            return Ok(PlannerResult::Original(expr));
        };
        let RawBinaryExpr { left, right, .. } = expr;
        Ok(PlannerResult::Planned(match hook {
            Hook::SubqueryOperands => with_operands(right, left, schema)?,
            Hook::AnyOfList => any_of_list(left, right)?,
            Hook::Escape => {
                let escape = right.as_literal().and_then(|text| text.try_as_str()?);
                with_backslash_escape(left, escape.unwrap_or_default())
            }
            Hook::TextOrList => on_lists(left, schema),
        }))
    }
}

/// Gives a subquery's call an operand for each of its columns.
fn with_operands(call: Expr, left: Expr, schema: &DFSchema) -> Result<Expr> {
    let columns =
        SubqueryCall::of(&call).map_or(1, |(_, plan, _)| plan.subquery.schema().fields().len());
    let mut call = match call {
        Expr::Not(negated) => return Ok(!with_operands(*negated, left, schema)?),
        Expr::ScalarFunction(call) => call,
        other => return Ok(other),
    };
    let operands = match (left.clone().unalias(), left.get_type(schema)) {
        _ if columns == 1 => vec![left],
        (Expr::ScalarFunction(row), _) if row.func.inner().is::<StructFunc>() => row.args,
        (_, Ok(DataType::Struct(fields))) => {
            fields.iter().map(|field| get_field(left.clone(), field.name().as_str())).collect()
        }
        _ => vec![left],
    };
    if operands.len() != columns {
        return plan_err!(
            "a subquery of {columns} columns cannot be compared with {} values",
            operands.len()
        );
    }
    call.args.extend(operands);
    Ok(Expr::ScalarFunction(call))
}

/// DataFusion's `test` skips the NULLs in the list, and is NULL for a NULL and an empty list.
fn any_of_list(test: Expr, list: Expr) -> Result<Expr> {
    let name = test.schema_name().to_string();
    let has_null = array_position(list.clone(), lit(ScalarValue::Null), lit(1_i64)).is_not_null();
    let unknown = has_null.and(lit(ScalarValue::Boolean(None)));
    Ok(when(array_empty(list), lit(false)).otherwise(test.or(unknown))?.alias(name))
}

/// A call of a function of text, or its counterpart for lists under the same name.
fn on_lists(written: Expr, schema: &DFSchema) -> Expr {
    let Expr::ScalarFunction(mut call) = written.clone().unalias() else { return written };
    let function = call.func.inner();
    let separator =
        (function.is::<ConcatWsFunc>() && !call.args.is_empty()).then(|| call.args.remove(0));
    call.args.retain(|value| !value.get_type(schema).is_ok_and(|it| it.is_null()));
    let is_list = |value: &Expr| value.get_type(schema).is_ok_and(|it| it.is_list());
    let on_lists = match (separator, &call.args[..]) {
        (_, values) if values.is_empty() || !values.iter().all(is_list) => return written,
        (Some(separator), _) => array_to_string(array_concat(call.args), separator),
        _ if function.is::<ConcatFunc>() => array_concat(call.args),
        (_, [list]) if function.is::<ReverseFunc>() => array_reverse(list.clone()),
        (_, [_]) => cast(array_length_udf().call(call.args), DataType::Int64),
        _ => return written,
    };
    on_lists.alias(written.schema_name().to_string())
}
