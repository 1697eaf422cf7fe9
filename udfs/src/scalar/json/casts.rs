//! Casts to and from JSON, and the other ways in which a planner meets it.

use arrow::datatypes::{DataType, Field};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::logical_expr::{Expr, ExprSchemable, cast, lit};

use super::decode::decoded;
use super::encode::TO_JSON;
use super::{edit, nested_text};
use crate::arrays::json_field::{as_json, is_json};
use crate::arrays::lists::item_field;
use crate::define::Type::{Boolean, Json, Text};
use crate::define::{Definition, define};

pub(super) const CHECK: Definition =
    define("json:cast(text, is_lenient)").fallible().kernel(&[Text, Boolean], Json, edit::check);

/// `CAST(value AS JSON)`, or `TRY_CAST` if it `is_lenient`.
///
/// # Errors
/// If the value has no type.
pub fn cast_to_json(value: Expr, is_lenient: bool, schema: &DFSchema) -> Result<Expr> {
    let is_text = match value.get_type(schema)? {
        DataType::Dictionary(_, values) => values.is_string(),
        other => other.is_string(),
    };
    Ok(if is_text { CHECK.call(vec![value, lit(is_lenient)]) } else { TO_JSON.call(vec![value]) })
}

/// Whether the value is JSON. A choice among JSON values is, though its field does not say so.
pub(crate) fn holds_json(value: &Expr, schema: &DFSchema) -> bool {
    let choices: Vec<&Expr> = match value {
        Expr::Alias(alias) => vec![&alias.expr],
        Expr::Case(case) => {
            case.when_then_expr.iter().map(|it| &*it.1).chain(case.else_expr.as_deref()).collect()
        }
        Expr::ScalarFunction(call) if matches!(call.name(), "coalesce" | "nvl") => {
            call.args.iter().collect()
        }
        Expr::ScalarFunction(call) if call.name() == "if" => call.args.iter().skip(1).collect(),
        _ => return value.to_field(schema).is_ok_and(|(_, field)| is_json(&field)),
    };
    choices.into_iter().any(|choice| holds_json(choice, schema))
}

/// The value, in fields that say which parts of it are JSON.
pub fn with_json_marked(value: Expr, schema: &DFSchema) -> Expr {
    let Ok((_, own)) = value.to_field(schema) else { return value };
    let marked = marked_field(&value, Field::clone(&own), schema);
    if marked.data_type() != own.data_type() {
        cast(value, marked.data_type().clone())
    } else if is_json(&marked) && !is_json(&own) {
        CHECK.call(vec![value, lit(false)])
    } else {
        value
    }
}

/// The field of a value, with the marks that DataFusion drops as it makes a list or a struct.
fn marked_field(value: &Expr, field: Field, schema: &DFSchema) -> Field {
    let within = |part: &Expr, field: &Field| marked_field(part, field.clone(), schema);
    let (name, args) = match value {
        Expr::Alias(alias) => return marked_field(&alias.expr, field, schema),
        _ if field.data_type().is_string() && holds_json(value, schema) => return as_json(field),
        Expr::ScalarFunction(call) => (call.name(), &call.args[..]),
        Expr::AggregateFunction(call) => (call.func.name(), &call.params.args[..]),
        _ => return field,
    };
    let data_type = match (name, args, field.data_type()) {
        (
            "make_array" | "list_value" | "group_list" | "array_agg",
            [first, ..],
            DataType::List(item),
        ) => DataType::List(within(first, item).into()),
        ("named_struct", _, DataType::Struct(fields)) => {
            let parts = args.iter().skip(1).step_by(2).zip(fields);
            DataType::Struct(parts.map(|(part, field)| within(part, field)).collect())
        }
        _ => return field,
    };
    field.with_data_type(data_type)
}

/// A cast of JSON reads the value that it holds, so `"5"` is 5, `null` is NULL and an array is a list.
/// Other text is cast to and from lists, structs and maps as [`nested_text`] says.
#[derive(Debug)]
pub(crate) struct NestedCasts;

impl FunctionRewrite for NestedCasts {
    fn name(&self) -> &str {
        "nested_casts"
    }

    fn rewrite(
        &self,
        expr: Expr,
        schema: &DFSchema,
        _: &ConfigOptions,
    ) -> Result<Transformed<Expr>> {
        let (value, to, is_strict) = match &expr {
            Expr::Cast(cast) => (&*cast.expr, cast.field.data_type(), true),
            Expr::TryCast(cast) => (&*cast.expr, cast.field.data_type(), false),
            _ => return Ok(Transformed::no(expr)),
        };
        let Ok(from) = value.get_type(schema) else { return Ok(Transformed::no(expr)) };
        let rewritten = if to.is_string() && has_fields(&from) {
            cast(nested_text::AS_TEXT.call(vec![value.clone()]), to.clone())
        } else if to.is_string() || !from.is_string() {
            return Ok(Transformed::no(expr));
        } else if holds_json(value, schema) {
            decoded(value.clone(), to, is_strict)?
        } else if to.is_nested() {
            let args = vec![value.clone(), lit(ScalarValue::try_from(to)?), lit(is_strict)];
            decoded(nested_text::AS_JSON.call(args), to, is_strict)?
        } else {
            return Ok(Transformed::no(expr));
        };
        Ok(Transformed::yes(rewritten))
    }
}

/// Whether it is or holds a struct or a map, which Arrow does not cast to text.
fn has_fields(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Struct(_) | DataType::Map(..))
        || item_field(data_type).is_some_and(|item| has_fields(item.data_type()))
}
