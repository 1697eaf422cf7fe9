//! The operators of `lower/operators.rs`, `//`, and subscripts of text, structs and maps.

use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result, ScalarValue, plan_err};
use datafusion::functions::core::expr_fn::get_field;
use datafusion::functions::math::expr_fn::power;
use datafusion::functions::string::expr_fn::contains;
use datafusion::functions_nested::expr_fn::array_has;
use datafusion::logical_expr::planner::{
    ExprPlanner, PlannerResult, RawBinaryExpr, RawFieldAccessExpr,
};
use datafusion::logical_expr::{Expr, ExprSchemable, GetFieldAccess, bitwise_xor, cast, lit};
use sqlparser::ast::BinaryOperator;

use super::type_names::HUGEINT;
use crate::optimizer::matches_glob;
use crate::optimizer::text_slice::text_slice;
use crate::sql::parser::lower::operators::{BITWISE_NOT, CONTAINED, GLOB, POWER};

#[derive(Debug)]
pub(crate) struct CustomOperators;

impl ExprPlanner for CustomOperators {
    fn plan_binary_op(
        &self,
        raw: RawBinaryExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        let RawBinaryExpr { op, left, right } = raw;
        let name = match &op {
            BinaryOperator::DuckIntegerDivide => return Ok(whole_quotient(left, right, schema)),
            BinaryOperator::Custom(name) => name.as_str(),
            _ => "",
        };
        Ok(PlannerResult::Planned(match name {
            POWER => power(cast(left, DataType::Float64), cast(right, DataType::Float64)),
            GLOB => matches_glob(left, right),
            CONTAINED if is_text(&right, schema) => contains(right, left),
            CONTAINED => array_has(right, left),
            BITWISE_NOT => match left.get_type(schema)? {
                DataType::Null => left,
                signed if signed.is_signed_integer() => {
                    bitwise_xor(left, lit(ScalarValue::new_negative_one(&signed)?))
                }
                unsigned
                    if let Some(ones) =
                        ScalarValue::max(&unsigned).filter(|_| unsigned.is_integer()) =>
                {
                    bitwise_xor(left, lit(ones))
                }
                _ => return plan_err!("~ takes an integer"),
            },
            _ => return Ok(PlannerResult::Original(RawBinaryExpr { op, left, right })),
        }))
    }

    fn plan_field_access(
        &self,
        access: RawFieldAccessExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawFieldAccessExpr>> {
        let value = &access.expr;
        let name = |subscript: String| format!("{}[{subscript}]", value.schema_name());
        Ok(PlannerResult::Planned(match &access.field_access {
            GetFieldAccess::ListIndex { key } if is_text(value, schema) => {
                let slice = text_slice(value.clone(), Expr::clone(key), Expr::clone(key))?;
                slice.alias(name(key.schema_name().to_string()))
            }
            GetFieldAccess::ListRange { start, stop, stride } if is_text(value, schema) => {
                if **stride != lit(1_i64) {
                    return plan_err!("a slice of text takes no step");
                }
                let slice = text_slice(value.clone(), Expr::clone(start), Expr::clone(stop))?;
                slice.alias(name(format!("{}:{}", start.schema_name(), stop.schema_name())))
            }
            GetFieldAccess::ListIndex { key }
                if let Ok(DataType::Struct(fields)) = value.get_type(schema)
                    && let Some(ScalarValue::Int64(Some(place))) = key.as_literal() =>
            {
                match usize::try_from(*place)
                    .ok()
                    .and_then(|place| fields.get(place.checked_sub(1)?))
                {
                    Some(field) => get_field(value.clone(), field.name().as_str()),
                    None => {
                        return plan_err!(
                            "a struct of {} fields has no field {place}",
                            fields.len()
                        );
                    }
                }
            }
            // DataFusion compares a map's keys only with text of the very same type.
            GetFieldAccess::NamedStructField { name }
                if let Ok(DataType::Map(entries, _)) = value.get_type(schema)
                    && let DataType::Struct(parts) = entries.data_type()
                    && let key @ (DataType::Utf8View | DataType::LargeUtf8) =
                        parts[0].data_type() =>
            {
                get_field(value.clone(), name.cast_to(key)?)
            }
            _ => return Ok(PlannerResult::Original(access)),
        }))
    }
}

pub(super) fn is_text(value: &Expr, schema: &DFSchema) -> bool {
    match value.get_type(schema) {
        Ok(DataType::Dictionary(_, values)) => values.is_string(),
        other => other.is_ok_and(|it| it.is_string()),
    }
}

/// `/` truncates integers already. A `HUGEINT` is a decimal here, and would keep a fraction.
fn whole_quotient(left: Expr, right: Expr, schema: &DFSchema) -> PlannerResult<RawBinaryExpr> {
    let types = [&left, &right].map(|side| side.get_type(schema).unwrap_or(DataType::Null));
    if types.contains(&HUGEINT) && types.iter().all(|it| *it == HUGEINT || it.is_integer()) {
        let multiple = left.clone() - left % right.clone();
        return PlannerResult::Planned(cast(multiple / right, HUGEINT));
    }
    PlannerResult::Original(RawBinaryExpr { op: BinaryOperator::Divide, left, right })
}
