//! JSON as SQL values of a given type, for `from_json` and for casts.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, StringViewArray, StringViewBuilder, StructArray};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};
use datafusion::common::{Result, ScalarValue, exec_err, plan_datafusion_err, plan_err};
use datafusion::logical_expr::{Expr, lit};

use super::path::check_depth;
use super::validate::Validator;
use super::value::{Json, Kind};
use super::write::{as_text, write_json};
use crate::arrays::canonical::cast;
use crate::arrays::json_field::{as_json, is_json};
use crate::arrays::lists::{Lists, item_field};
use crate::define::Type::{Any, Boolean, Inferred, Text};
use crate::define::{Arguments, Call, Definition, define, sql_name};

/// The second argument is a NULL of the wanted type.
pub(super) const DECODE: Definition = define("from_json:as(json, type, is_strict)")
    .taking_nulls()
    .fallible()
    .kernel(&[Text, Any, Boolean], Inferred, decode_documents);

pub(super) fn decoded(json: Expr, to: &DataType, is_strict: bool) -> Result<Expr> {
    Ok(DECODE.call(vec![json, lit(ScalarValue::try_from(to)?), lit(is_strict)]))
}

pub(super) fn from_json(args: &Arguments, is_strict: bool) -> Result<Expr> {
    let Some(structure) = args.literal_text(1) else {
        return plan_err!("the structure that {} takes must be a literal", args.name);
    };
    let field = field_of("", Validator::default().parse(structure)?, 0)?;
    decoded(args.get(0), field.data_type(), is_strict)
}

/// `{"a": ["INTEGER"]}` is a struct that holds a list.
fn field_of(name: &str, structure: Json, depth: usize) -> Result<Field> {
    check_depth(depth * 4)?;
    let field = |data_type| Field::new(name, data_type, true);
    let children: Vec<_> = structure.children().collect();
    match (structure.string(), structure.kind(), &children[..]) {
        (Some(text), ..) => {
            let text = text.unescaped().to_ascii_uppercase();
            let item = text.trim_end_matches("[]");
            let levels = (text.len() - item.len()) / 2;
            check_depth((depth + levels) * 4)?;
            let unknown = || plan_datafusion_err!("'{text}' is no type that JSON can be read as");
            let plain = field(type_named(item.trim()).ok_or_else(unknown)?);
            let inner = if item == "JSON" { as_json(plain) } else { plain };
            Ok((0..levels).fold(inner, |it, _| field(DataType::List(it.with_name("item").into()))))
        }
        (_, Kind::Array, [(_, item)]) => {
            Ok(field(DataType::List(field_of("item", *item, depth + 1)?.into())))
        }
        (_, Kind::Object, [_, ..]) => {
            let fields =
                children.iter().map(|(key, it)| field_of(&key.unescaped(), *it, depth + 1));
            Ok(field(DataType::Struct(fields.collect::<Result<Vec<_>>>()?.into())))
        }
        _ => plan_err!(r#"a structure is a type's name, ["NAME"], or {{"key": "NAME", …}}"#),
    }
}

fn type_named(name: &str) -> Option<DataType> {
    use DataType::*;
    if let Some(digits) = name.strip_prefix("DECIMAL(").or_else(|| name.strip_prefix("NUMERIC(")) {
        let digits = digits.strip_suffix(')')?;
        let (digits, places) = digits.split_once(',').unwrap_or((digits, "0"));
        let (digits, places): (u8, u8) = (digits.trim().parse().ok()?, places.trim().parse().ok()?);
        return ((1..=38).contains(&digits) && places <= digits)
            .then_some(Decimal128(digits, places as i8));
    }
    let microseconds = TimeUnit::Microsecond;
    let others = [Boolean, Int8, Int16, UInt8, UInt16, UInt32, UInt64, Float64, Date32, Null];
    Some(match name {
        "BOOL" => Boolean,
        "INT" | "INT4" | "INTEGER" => Int32,
        "BIGINT" | "INT8" | "LONG" => Int64,
        "HUGEINT" => Decimal128(38, 0),
        "DECIMAL" | "NUMERIC" => Decimal128(38, 10),
        "FLOAT" | "REAL" => Float32,
        "JSON" | "STRING" | "TEXT" | "UUID" | "VARCHAR" => Utf8View,
        "TIME" => Time64(microseconds),
        "DATETIME" | "TIMESTAMP" => Timestamp(microseconds, None),
        "TIMESTAMPTZ" | "TIMESTAMP WITH TIME ZONE" => {
            Timestamp(microseconds, Some("+00:00".into()))
        }
        "INTERVAL" => Interval(IntervalUnit::MonthDayNano),
        _ => return others.into_iter().find(|it| sql_name(it) == name),
    })
}

fn decode_documents(call: &Call) -> Result<ArrayRef> {
    let (documents, mut validator) = (call.text(0), Validator::default());
    let document = |row| documents.get(row).map(|text| validator.parse(text)).transpose();
    let values = (0..call.rows).map(document).collect::<Result<Vec<_>>>()?;
    let to = Field::new("", call.args[1].data_type().clone(), true);
    let decoded = decode(&values, &to, call.boolean(2).constant() == Some(true))?;
    cast(&decoded, &with_plain_items(to.data_type()))
}

/// DataFusion drops the mark of JSON from a list's elements as it makes a constant of the list,
/// and then finds that the types differ.
fn with_plain_items(data_type: &DataType) -> DataType {
    let plain = |field: &Field| field.clone().with_data_type(with_plain_items(field.data_type()));
    match data_type {
        DataType::List(item) => {
            DataType::List(plain(item).with_metadata(Default::default()).into())
        }
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(|it| plain(it)).collect()),
        other => other.clone(),
    }
}

/// What does not fit is an error if it `is_strict`, and else NULL.
fn decode(values: &[Option<Json>], to: &Field, is_strict: bool) -> Result<ArrayRef> {
    let data_type = to.data_type();
    if !data_type.is_nested() {
        return decode_plain(values, to, is_strict);
    }
    let item = item_field(data_type);
    let kind = if item.is_some() { Kind::Array } else { Kind::Object };
    let present = || values.iter().map(|value| value.filter(|it| it.kind() != Kind::Null));
    if let Some(other) = present().flatten().find(|it| is_strict && it.kind() != kind) {
        return exec_err!("a JSON {} is no {}", other.type_name(), sql_name(data_type));
    }
    if let DataType::Struct(fields) = data_type {
        let column = |field: &Arc<Field>| {
            let members: Vec<_> = present().map(|it| it?.member(field.name())).collect();
            if is_strict && members.iter().flatten().count() < present().flatten().count() {
                return exec_err!("a JSON object has no key '{}'", field.name());
            }
            decode(&members, field, is_strict)
        };
        let columns = fields.iter().map(column).collect::<Result<_>>()?;
        let nulls = Some(present().map(|it| it.is_some()).collect());
        return Ok(Arc::new(StructArray::try_new_with_length(
            fields.clone(),
            columns,
            nulls,
            values.len(),
        )?));
    }
    let containers = || values.iter().map(|value| value.filter(|it| it.kind() == kind));
    let (mut keys, mut children, mut lengths) = (vec![], vec![], vec![]);
    for container in containers() {
        let before = children.len();
        for (key, child) in container.into_iter().flat_map(Json::children) {
            keys.extend((kind == Kind::Object).then(|| key.unescaped()));
            children.push(Some(child));
        }
        lengths.push(children.len() - before);
    }
    let offsets = OffsetBuffer::from_lengths(lengths);
    let nulls = Some(containers().map(|it| it.is_some()).collect::<NullBuffer>());
    let entries =
        if let DataType::Map(entries, _) = data_type { Some(entries.data_type()) } else { None };
    let decoded = match (item, entries) {
        (Some(item), _) => Lists { values: decode(&children, item, is_strict)?, offsets, nulls }
            .into_array_of(Arc::clone(item))?,
        (_, Some(DataType::Struct(fields))) => {
            let keys: ArrayRef = Arc::new(StringViewArray::from_iter_values(keys));
            Lists { values: cast(&keys, fields[0].data_type())?, offsets, nulls }
                .into_maps(decode(&children, &fields[1], is_strict)?)?
        }
        _ => return exec_err!("JSON cannot be read as {}", sql_name(data_type)),
    };
    cast(&decoded, data_type)
}

/// By way of text, which Arrow can read as any such type.
fn decode_plain(values: &[Option<Json>], to: &Field, is_strict: bool) -> Result<ArrayRef> {
    let (data_type, keeps_json) = (to.data_type(), is_json(to));
    if data_type.is_null() {
        return Ok(arrow::array::new_null_array(data_type, values.len()));
    }
    let (mut texts, mut buffer) = (StringViewBuilder::with_capacity(values.len()), String::new());
    for value in values {
        let Some(value) = value.filter(|it| it.kind() != Kind::Null) else {
            texts.append_null();
            continue;
        };
        if keeps_json {
            buffer.clear();
            write_json(&mut buffer, value);
            texts.append_value(&buffer);
            continue;
        }
        texts.append_option(as_text(value, &mut buffer).map(|text| match value.kind() {
            Kind::Boolean if data_type.is_numeric() => {
                if text == "true" {
                    "1"
                } else {
                    "0"
                }
            }
            // A cast to an integer truncates.
            Kind::Number if data_type.is_integer() && !text.contains('e') => {
                text.split('.').next().unwrap_or(text)
            }
            _ => text,
        }));
    }
    let options = CastOptions { safe: !is_strict, ..CastOptions::default() };
    Ok(cast_with_options(&texts.finish() as &dyn Array, data_type, &options)?)
}
