//! Arguments that DuckDB's functions take and DataFusion's of the same names do not.
//!
//! These functions stay DataFusion's, which the optimizer knows by type and which name their columns
//! in ways of their own. The engine asks here as it plans each call.

use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{Expr, ExprSchemable, lit};

use super::json::{holds_json, json_extract};
use super::list::{AGGREGATE, REPEAT, ZIP};
use super::{map, structs};
use crate::arrays::canonical::plain_type;
use crate::arrays::lists::item_field;
use crate::define::builtin;

/// Those that refuse a bare NULL for their list or map, and give NULL for one that has a type.
const NULL_FOR_NULL: &[&str] = &[
    "array_any_value",
    "array_has_all",
    "array_has_any",
    "array_length",
    "array_max",
    "array_min",
    "array_pop_back",
    "array_pop_front",
    "array_position",
    "array_resize",
    "array_to_string",
    "map_entries",
    "map_keys",
    "map_values",
];

const OTHERS: &[&str] = &[
    "array_concat",
    "array_element",
    "array_prepend",
    "array_slice",
    "arrays_zip",
    "bit_length",
    "contains",
    "flatten",
    "octet_length",
    "repeat",
];

/// Whether [`overload`] may have something to say about calls of the function of this name.
pub fn may_be_overloaded(name: &str) -> bool {
    NULL_FOR_NULL.contains(&name) || OTHERS.contains(&name)
}

/// What a call stands for, if not itself.
///
/// # Errors
/// If DataFusion lacks a function that it had.
pub fn overload(call: &ScalarFunction, schema: &DFSchema) -> Result<Option<Expr>> {
    use DataType::{Boolean, Null};
    let types = call.args.iter().map(|arg| Ok(plain_type(&arg.get_type(schema)?)));
    let Ok(types) = types.collect::<Result<Vec<_>>>() else { return Ok(None) };
    let (name, args) = (call.name(), || call.args.clone());
    let item = types.first().and_then(item_field).map(|item| item.data_type());
    let is_list = |of: &DataType| item_field(of).is_some();
    Ok(Some(match (name, &types[..], &call.args[..]) {
        ("array_has_all" | "array_has_any", [Null, _] | [_, Null], _) => {
            lit(ScalarValue::Boolean(None))
        }
        (_, [Null, ..], _) if NULL_FOR_NULL.contains(&name) => lit(ScalarValue::Null),
        ("array_concat", ..) if types.contains(&Null) && types.iter().any(is_list) => {
            let given = args().into_iter().zip(&types).filter(|(_, of)| !of.is_null());
            call.func.call(given.map(|(list, _)| list).collect())
        }
        ("array_element", [_, _], [value, key]) => return Ok(subscript(value, key, schema)),
        // DuckDB's `array_push_front` takes the list first.
        ("array_prepend", [first, second], [list, element])
            if is_list(first) && !is_list(second) && !second.is_null() =>
        {
            call.func.call(vec![element.clone(), list.clone()])
        }
        ("array_max" | "array_min", [_], [list]) if item.is_some_and(DataType::is_nested) => {
            AGGREGATE.call(vec![list.clone(), lit(name.trim_start_matches("array_"))])
        }
        ("arrays_zip", [_, .., Boolean], _) => ZIP.call(args()),
        ("bit_length" | "octet_length", [DataType::BinaryView], [bytes]) => {
            // Each byte has two hexadecimal digits.
            call.func.call(vec![builtin("encode", vec![bytes.clone(), lit("hex")])?]) / lit(2)
        }
        ("contains", [_, _], _) if item.is_some() => builtin("array_has", args())?,
        ("flatten", [_], _) if item == Some(&Null) => builtin("array_compact", args())?,
        ("repeat", [_, _], _) if item.is_some() => REPEAT.call(args()),
        _ => return Ok(None),
    }))
}

/// `value[key]`, where DataFusion has none: of JSON, of a struct by place, or of a map by a key that varies.
pub fn subscript(value: &Expr, key: &Expr, schema: &DFSchema) -> Option<Expr> {
    let args = || vec![value.clone(), key.clone()];
    match value.get_type(schema).ok()? {
        DataType::Struct(_) => Some(structs::EXTRACT.call(args())),
        DataType::Map(..) => Some(map::EXTRACT_VALUE.call(args())),
        _ if holds_json(value, schema) => Some(json_extract(value.clone(), key.clone(), false)),
        _ => None,
    }
}
