//! Operators, subscripts and calls over lists, structs, maps and JSON, and the aggregates that stand
//! for others. What each means depends on types, so DataFusion's planner hands them back here.

use datafusion::common::{DFSchema, Result};
use datafusion::functions_nested::expr_fn::array_has_any;
use datafusion::logical_expr::planner::{
    ExprPlanner, PlannerResult, RawBinaryExpr, RawFieldAccessExpr,
};
use datafusion::logical_expr::{Expr, ExprSchemable, GetFieldAccess, lit};
use sqlparser::ast::BinaryOperator;
use tallyql_udfs::internal::{
    cast_to_json, expand_aggregate, json_extract, overload, subscript, with_json_marked,
};

use super::custom_operators::is_text;
use crate::optimizer::text_slice::text_slice;
use crate::sql::parser::JSON_ARROW;

/// Custom operators, whose left operand is a call or the value of a cast. No text parses as one.
pub(super) const OVERLOADED: &str = "overloaded call";
pub(super) const TO_JSON: &str = "cast to JSON";
pub(super) const TO_JSON_LIST: &str = "cast to a list of JSON";
pub(super) const TRY_TO_JSON: &str = "try to cast to JSON";

/// The functions that put JSON within JSON as it is, and so must know which arguments are.
pub(super) const JSON_BUILDERS: &[&str] = &["json_array", "json_object", "to_json"];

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
