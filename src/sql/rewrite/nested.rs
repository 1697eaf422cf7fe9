//! Operators, subscripts and calls over lists, structs, maps and JSON, and the aggregates that stand
//! for others. What each means depends on types, so DataFusion's planner hands them back here.

use datafusion::common::{DFSchema, Result};
use datafusion::functions_nested::expr_fn::array_has_any;
use datafusion::logical_expr::planner::{
    ContextProvider, ExprPlanner, PlannerResult, RawBinaryExpr, RawFieldAccessExpr,
};
use datafusion::logical_expr::{Expr, ExprSchemable, GetFieldAccess, lit};
use sqlparser::ast::{self, BinaryOperator, CastKind, DataType, Value};
use tallyql_udfs::internal::{
    cast_to_json, expand_aggregate, is_derived, json_extract, may_be_overloaded, overload,
    subscript, with_json_marked,
};

use super::custom_operators::is_text;
use super::wrapper::wrap;
use crate::optimizer::text_slice::text_slice;
use crate::sql::names::identifier::function_name;
use crate::sql::parser::JSON_ARROW;
use crate::sql::planner::Planner;

/// Custom operators, whose left operand is a call or the value of a cast. No text parses as one.
const OVERLOADED: &str = "overloaded call";
const TO_JSON: &str = "cast to JSON";
const TO_JSON_LIST: &str = "cast to a list of JSON";
const TRY_TO_JSON: &str = "try to cast to JSON";

/// DataFusion's aggregates that take more in DuckDB. So do `min` and `max`, with a second argument.
const AGGREGATES: &[&str] = &["avg", "median", "percentile_cont", "string_agg", "sum"];

/// The functions that put JSON within JSON as it is, and so must know which arguments are.
const JSON_BUILDERS: &[&str] = &["json_array", "json_object", "to_json"];

impl Planner<'_> {
    /// Whether `expr` is a call that needs [`mark_overloaded`] once it is bound.
    pub(crate) fn may_overload(&self, expr: &ast::Expr) -> bool {
        let ast::Expr::Function(call) = expr else { return false };
        let name = function_name(call);
        if let Some(function) = self.context.get_function_meta(&name) {
            return may_be_overloaded(function.name()) || JSON_BUILDERS.contains(&function.name());
        }
        let is_pair =
            matches!(&call.args, ast::FunctionArguments::List(list) if list.args.len() == 2);
        self.context.get_aggregate_meta(&name).is_some_and(|function| {
            is_derived(&function)
                || AGGREGATES.contains(&function.name())
                || is_pair && matches!(function.name(), "min" | "max")
        })
    }
}

pub(crate) fn mark_overloaded(call: &mut ast::Expr) {
    wrap(call, OVERLOADED);
}

/// Lowers a cast to `JSON`, which is no type to DataFusion.
pub(crate) fn json_cast(expr: &mut ast::Expr) {
    let (value, operator) = match expr {
        ast::Expr::Cast {
            kind, expr: value, data_type: DataType::JSON | DataType::JSONB, ..
        } => {
            let is_lenient = matches!(kind, CastKind::TryCast | CastKind::SafeCast);
            let value = std::mem::replace(&mut **value, ast::Expr::value(Value::Null));
            (value, if is_lenient { TRY_TO_JSON } else { TO_JSON })
        }
        ast::Expr::Cast {
            expr: value,
            data_type: DataType::Array(ast::ArrayElemTypeDef::SquareBracket(item, _)),
            ..
        } if **item == DataType::JSON => {
            (std::mem::replace(&mut **value, ast::Expr::value(Value::Null)), TO_JSON_LIST)
        }
        ast::Expr::TypedString(typed) if typed.data_type == DataType::JSON => {
            (ast::Expr::Value(typed.value.clone()), TO_JSON)
        }
        _ => return,
    };
    *expr = value;
    wrap(expr, operator);
}

#[derive(Debug)]
pub(crate) struct NestedPlanner;

impl ExprPlanner for NestedPlanner {
    fn plan_binary_op(
        &self,
        raw: RawBinaryExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        let name = match &raw.op {
            BinaryOperator::Custom(name) => name.as_str(),
            BinaryOperator::LongArrow => "->>",
            BinaryOperator::PGOverlap => "&&",
            _ => "",
        };
        Ok(PlannerResult::Planned(match name {
            JSON_ARROW => json_extract(raw.left, raw.right, false),
            "->>" => json_extract(raw.left, raw.right, true),
            TO_JSON_LIST => json_extract(raw.left, lit("$[*]"), false),
            "&&" => array_has_any(raw.left, raw.right),
            OVERLOADED => overloaded(raw.left, schema)?,
            TO_JSON | TRY_TO_JSON => {
                let (is_lenient, name) = (name == TRY_TO_JSON, raw.left.schema_name().to_string());
                cast_to_json(raw.left, is_lenient, schema)?.alias(format!("CAST({name} AS JSON)"))
            }
            _ => return Ok(PlannerResult::Original(raw)),
        }))
    }

    fn plan_field_access(
        &self,
        access: RawFieldAccessExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawFieldAccessExpr>> {
        use arrow::datatypes::DataType::{Map, Struct};
        let key = match &access.field_access {
            GetFieldAccess::ListIndex { key } => Some(Expr::clone(key)),
            GetFieldAccess::NamedStructField { name } => Some(lit(name.clone())),
            GetFieldAccess::ListRange { .. } => None,
        };
        let key = key.filter(|key| match access.expr.get_type(schema) {
            Ok(Struct(_)) => false,
            // DataFusion finds a map's value only by a literal, and only of the keys' very type.
            Ok(Map(entries, _)) => match (entries.data_type(), key.as_literal()) {
                (Struct(fields), Some(key)) if key.data_type().is_string() => {
                    *fields[0].data_type() != key.data_type()
                }
                (_, literal) => literal.is_none(),
            },
            _ => true,
        });
        Ok(match key.and_then(|key| subscript(&access.expr, &key, schema)) {
            Some(planned) => PlannerResult::Planned(planned),
            None => PlannerResult::Original(access),
        })
    }
}

/// What the call stands for, under its own name.
fn overloaded(written: Expr, schema: &DFSchema) -> Result<Expr> {
    let meant = match written.clone().unalias() {
        Expr::ScalarFunction(call) if JSON_BUILDERS.contains(&call.name()) => {
            let args = call.args.into_iter().map(|arg| with_json_marked(arg, schema));
            Some(call.func.call(args.collect()))
        }
        Expr::ScalarFunction(call) => match (call.name(), &call.args[..]) {
            ("array_element", [text, place]) if is_text(text, schema) => {
                Some(text_slice(text.clone(), place.clone(), place.clone())?)
            }
            ("array_slice", [text, first, last]) if is_text(text, schema) => {
                Some(text_slice(text.clone(), first.clone(), last.clone())?)
            }
            _ => overload(&call, schema)?,
        },
        call => expand_aggregate(&call, schema)?,
    };
    Ok(match meant {
        Some(meant) => meant.alias(written.schema_name().to_string()),
        None => written,
    })
}
