//! DataFusion's scalar functions that compare their arguments, or the elements of lists.

use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{Expr, ExprSchemable, lit, when};

use super::canonical::{Canonical, holds_floats, is_ordinary_constant};

pub(super) fn rewrite(mut expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let Expr::ScalarFunction(call) = &mut expr else { return Ok(expr) };
    let (name, args) = (call.func.name(), call.args.as_mut_slice());
    match (name, args) {
        ("nullif", [_, other]) if is_ordinary_constant(other) => false,
        ("nullif", [value, other]) if holds_floats(value, schema) && !value.is_volatile() => {
            let (null, mut key) = (ScalarValue::try_from(value.get_type(schema)?)?, value.clone());
            Canonical::Key.apply_to_all([&mut key, &mut *other], schema);
            return when(key.eq(other.clone()), lit(null)).otherwise(value.clone());
        }
        (
            "nullif" | "array_has" | "array_has_all" | "array_has_any" | "array_position"
            | "array_positions" | "array_remove" | "array_remove_n" | "array_remove_all"
            | "array_replace" | "array_replace_n" | "array_replace_all",
            [list, sought, ..],
        ) => {
            let form = if is_ordinary_constant(sought) { Canonical::Nans } else { Canonical::Key };
            form.apply_to_all([list, sought], schema)
        }
        // The simplifier would cancel these against each other, though the inner may be NaN or infinite.
        ("log" | "power", [.., inner]) if is_log_or_power(inner) => {
            Canonical::Nans.apply(inner, schema)
        }
        ("nested_compare", args) => Canonical::Key.apply_to_all(args, schema),
        ("map_extract" | "get_field", [map, key]) if holds_floats(key, schema) => {
            !is_ordinary_constant(key) && Canonical::Key.apply_to_all([map, key], schema)
        }
        ("greatest" | "least" | "nested_greatest" | "nested_least", args @ [_, ..]) => {
            form_for_choosing(&args[0].get_type(schema)?).apply_to_all(args, schema)
        }
        (
            "array_sort" | "array_min" | "array_max" | "array_distinct" | "array_union"
            | "array_intersect" | "array_except",
            args @ [_, ..],
        ) => match args[0].get_type(schema)? {
            DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
                form_for_choosing(item.data_type()).apply_to_all(args, schema)
            }
            _ => Canonical::Key.apply_to_all(args, schema),
        },
        _ => false,
    };
    Ok(expr)
}

fn is_log_or_power(expr: &Expr) -> bool {
    match expr {
        Expr::Alias(alias) => is_log_or_power(&alias.expr),
        other => {
            matches!(other, Expr::ScalarFunction(call) if matches!(call.name(), "log" | "power"))
        }
    }
}

/// The form for values that a function compares and then gives back.
///
/// Bare zeros can keep their signs: they sort next to each other, and the set functions take them
/// for equal. Within a struct or a list, a sign would take precedence over the fields after it.
fn form_for_choosing(data_type: &DataType) -> Canonical {
    if data_type.is_floating() { Canonical::Nans } else { Canonical::Key }
}
