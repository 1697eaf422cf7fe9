//! Functions of structs. A `row(…)` is a struct whose fields are called `c0`, `c1` and so on.
//!
//! The engine passes arguments that are written `name := value` as one struct of them all.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, StructArray};
use arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::{Expr, lit};

use super::map::common_order;
use crate::arrays::canonical::cast;
use crate::arrays::lists::take_or_null;
use crate::define::Type::{Any, Boolean, Inferred, Integer};
use crate::define::{Arguments, Call, Definition, Family, builtin, define, sql_name};

pub(crate) const EXTRACT: Definition = define("struct_extract(struct, field)")
    .also(&["struct_extract_at"])
    .about("The field of a name, or of a place from 1. It is also written `struct.name` or `struct[place]`.")
    .example("struct_extract({a: 1, b: 2}, 'b')", "2")
    .expression(extract);

/// Arrow's cast, which pairs fields by place if their names differ. It takes a NULL of the type.
pub(crate) const BY_PLACE: Definition =
    define("cast:by_place(row, type)")
        .taking_nulls()
        .kernel(&[Any], Inferred, |call| cast(&call.array(0)?, call.args[1].data_type()));

pub(crate) static FAMILY: Family = Family {
    label: "tallyql struct functions",
    definitions: &[
        BY_PLACE,
        EXTRACT,
        define("struct_pack(name := value, …)")
            .about("A struct of the values, as `{name: value, …}` is. A column needs no name.")
            .example("struct_pack(a := 1, b := 'x')", r#"{"a":1,"b":"x"}"#)
            .expression(|args| match args.types {
                [DataType::Struct(_)] => Ok(args.get(0)),
                _ => Err(args.mismatch()),
            }),
        define("struct_insert(struct, name := value, …)")
            .about("The struct with more fields.")
            .example("struct_insert({a: 1}, b := 2)", r#"{"a":1,"b":2}"#)
            .taking_nulls()
            .kernel(&[Any], Inferred, |call| combine(call, false)),
        define("struct_update(struct, name := value, …)")
            .about("The struct with these fields replaced, or added if it has none of that name.")
            .example("struct_update({a: 1, b: 2}, a := 'x')", r#"{"a":"x","b":2}"#)
            .taking_nulls()
            .kernel(&[Any], Inferred, |call| combine(call, true)),
        define("struct_concat(struct, …)")
            .about("A struct with the fields of all.")
            .example("struct_concat({a: 1}, {b: 2})", r#"{"a":1,"b":2}"#)
            .taking_nulls()
            .kernel(&[Any], Inferred, |call| combine(call, false)),
        define("struct_keys(struct)")
            .about("The names of the fields.")
            .example("struct_keys({a: 1, b: 2})", r#"["a","b"]"#)
            .kernel(&[Any], Inferred, |call| {
                let fields = fields(call, 0)?;
                call.text_lists(&mut |_, names| {
                    fields.iter().for_each(|(field, _)| names.append_value(field.name()));
                    Ok(())
                })
            }),
        define("struct_values(struct)")
            .about("The values of the fields, as a row.")
            .example("struct_values({a: 1, b: 'x'})", r#"{"c0":1,"c1":"x"}"#)
            .kernel(&[Any], Inferred, |call| build(numbered(fields(call, 0)?), call)),
        define("struct_contains(struct, value)")
            .also(&["struct_has"])
            .about("Whether any field equals the value.")
            .example("struct_contains(row(1, 2), 2)", "true")
            .kernel(&[Any], Boolean, |call| {
                let places = places(call)?;
                call.booleans(|row| Ok(Some(places.is_valid(row))))
            }),
        define("struct_position(struct, value)")
            .also(&["struct_indexof"])
            .about("The place of the first field that has the value, which may be NULL, or NULL if none has.")
            .example("struct_position(row(5, 6), 6)", "2")
            .taking_nulls()
            .kernel(&[Any], Integer, |call| Ok(Arc::new(places(call)?))),
    ],
};

fn extract(args: &Arguments) -> Result<Expr> {
    let (fields, Some(wanted)) = (&args.types[0], args.literal(1)) else {
        return plan_err!("a struct's field is chosen by a literal name or place");
    };
    let fields = match fields {
        DataType::Struct(fields) => fields,
        DataType::Null => return Ok(lit(ScalarValue::Null)),
        _ => return Err(args.mismatch()),
    };
    let names = || fields.iter().map(|field| field.name());
    let name = match (wanted.try_as_str().flatten(), wanted.cast_to(&DataType::UInt32)) {
        (Some(name), _) => names()
            .find(|it| *it == name)
            .or_else(|| names().find(|it| it.eq_ignore_ascii_case(name))),
        (None, Ok(ScalarValue::UInt32(Some(place @ 1..)))) => names().nth(place as usize - 1),
        _ => None,
    };
    match name {
        Some(name) => builtin("get_field", vec![args.get(0), lit(name)]),
        None => plan_err!("{} has no field {wanted}", sql_name(&args.types[0])),
    }
}

type Fields = Vec<(Field, ArrayRef)>;

/// The fields of an argument, which are NULL where the struct is.
fn fields(call: &Call, at: usize) -> Result<Fields> {
    let values = call.array(at)?;
    let structs = match values.as_struct_opt() {
        Some(structs) => structs,
        None if values.data_type().is_null() => return Ok(vec![]),
        None => {
            return plan_err!("{} takes a struct, not {}", call.name, sql_name(values.data_type()));
        }
    };
    let valid =
        || (0..structs.len()).map(|row| structs.is_valid(row).then_some(row as u32)).collect();
    let field = |(field, column): (&Arc<Field>, &ArrayRef)| {
        let has_nulls = structs.null_count() > 0;
        let column = if has_nulls { take_or_null(column, &valid())? } else { Arc::clone(column) };
        Ok((Field::clone(field).with_nullable(true), column))
    };
    structs.fields().iter().zip(structs.columns()).map(field).collect()
}

fn numbered(fields: Fields) -> Fields {
    let renamed = fields.into_iter().enumerate();
    renamed.map(|(at, (field, column))| (field.with_name(format!("c{at}")), column)).collect()
}

fn build(fields: Fields, call: &Call) -> Result<ArrayRef> {
    if fields.is_empty() {
        return Ok(arrow::array::new_null_array(&DataType::Null, call.rows));
    }
    let (fields, columns): (Vec<_>, _) = fields.into_iter().unzip();
    Ok(Arc::new(StructArray::try_new(fields.into(), columns, call.nulls.clone())?))
}

fn combine(call: &Call, replaces: bool) -> Result<ArrayRef> {
    let parts = (0..call.args.len()).map(|at| fields(call, at)).collect::<Result<Vec<_>>>()?;
    let is_row =
        |part: &Fields| part.iter().zip(0..).all(|(it, at)| *it.0.name() == format!("c{at}"));
    if call.name == "struct_concat" && parts.iter().all(is_row) {
        return build(numbered(parts.concat()), call);
    }
    let mut all = Fields::new();
    for (field, column) in parts.concat() {
        match all.iter_mut().find(|(known, _)| known.name().eq_ignore_ascii_case(field.name())) {
            Some(known) if replaces => *known = (field, column),
            Some(_) => return plan_err!("{} would have two fields '{}'", call.name, field.name()),
            None => all.push((field, column)),
        }
    }
    build(all, call)
}

fn places(call: &Call) -> Result<Int64Array> {
    let (structs, sought, mut places) = (call.array(0)?, call.array(1)?, vec![None; call.rows]);
    for (place, (_, column)) in (1..).zip(fields(call, 0)?) {
        // A field of a type that cannot be compared with the value does not equal it.
        let Ok(order) = common_order(&column, &sought) else { continue };
        for (row, found) in places.iter_mut().enumerate().filter(|(row, _)| structs.is_valid(*row))
        {
            let are_null = order.entry(row).or(order.entry(call.rows + row)).is_none();
            if are_null || order.are_equal(row, call.rows + row) {
                found.get_or_insert(place);
            }
        }
    }
    Ok(places.into())
}
