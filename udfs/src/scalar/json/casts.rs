//! Casts to and from JSON, and the other ways in which a planner meets it.

use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::logical_expr::{Expr, ExprSchemable, cast, lit};

use super::decode::decoded;
use super::encode::{ARRAY, DOCUMENT, OBJECT, OF_DOCUMENTS, TO_JSON};
use super::{edit, nested_text};
use crate::arrays::json_field::is_json;
use crate::arrays::lists::item_field;
use crate::define::Type::{Boolean, Json, Text};
use crate::define::{Definition, define};
use crate::scalar::structs::BY_PLACE;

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

const CHOOSING_AGGREGATES: &[&str] =
    &["any_value", "first_value", "last_value", "max", "max_by", "min", "min_by", "mode"];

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
        Expr::AggregateFunction(call) if CHOOSING_AGGREGATES.contains(&call.func.name()) => {
            let is_one_value = value.get_type(schema).is_ok_and(|it| it.is_string());
            call.params.args.iter().take(usize::from(is_one_value)).collect()
        }
        _ => return value.to_field(schema).is_ok_and(|(_, field)| is_json(&field)),
    };
    choices.into_iter().any(|choice| holds_json(choice, schema))
}

/// The value in a form that is not quoted within other JSON, if any part of it is JSON.
pub fn with_json_marked(value: Expr, schema: &DFSchema) -> Expr {
    marked(&value, schema).map_or(value, |json| DOCUMENT.call(vec![json]))
}

/// The value as JSON text, if any part of it is JSON. DataFusion drops the mark from lists.
fn marked(value: &Expr, schema: &DFSchema) -> Option<Expr> {
    let all_marked = |args: &[Expr]| {
        let parts: Vec<_> = args.iter().map(|arg| with_json_marked(arg.clone(), schema)).collect();
        (parts != args).then_some(parts)
    };
    match value {
        Expr::Alias(alias) => marked(&alias.expr, schema),
        _ if holds_json(value, schema) => Some(value.clone()),
        Expr::ScalarFunction(call) => match call.name() {
            "make_array" | "list_value" => Some(ARRAY.call(all_marked(&call.args)?)),
            "named_struct" => Some(OBJECT.call(all_marked(&call.args)?)),
            "struct_pack" => marked(call.args.first()?, schema),
            "json_extract" => Some(OF_DOCUMENTS.call(vec![value.clone()])),
            _ => None,
        },
        Expr::AggregateFunction(call) if matches!(call.func.name(), "group_list" | "array_agg") => {
            let mut call = call.clone();
            call.params.args = all_marked(&call.params.args)?;
            Some(TO_JSON.call(vec![Expr::AggregateFunction(call)]))
        }
        Expr::HigherOrderFunction(call) if call.name() == "array_transform" => {
            let Some(Expr::Lambda(lambda)) = call.args.get(1) else { return None };
            holds_json(&lambda.body, schema).then(|| OF_DOCUMENTS.call(vec![value.clone()]))
        }
        _ => None,
    }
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
        let rewritten =
            if to.is_string() && from.is_nested() && !matches!(from, DataType::Union(..)) {
                cast(nested_text::AS_TEXT.call(vec![value.clone()]), to.clone())
            } else if is_strict && names_row(&from, to) {
                BY_PLACE.call(vec![value.clone(), lit(ScalarValue::try_from(to)?)])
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

/// Whether a cast gives names to the fields of a `row(…)`. DataFusion casts structs only by name.
fn names_row(from: &DataType, to: &DataType) -> bool {
    match (from, to, item_field(from).zip(item_field(to))) {
        (DataType::Struct(from), DataType::Struct(to), _) => {
            let is_row = from.iter().zip(0..).all(|(field, at)| *field.name() == format!("c{at}"));
            is_row && from.len() == to.len() && from.iter().all(|it| to.find(it.name()).is_none())
        }
        (_, _, items) => {
            items.is_some_and(|(from, to)| names_row(from.data_type(), to.data_type()))
        }
    }
}
