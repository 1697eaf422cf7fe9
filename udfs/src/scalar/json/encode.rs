//! SQL values as JSON, in DuckDB's forms.

use std::fmt::Write;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StructArray};
use arrow::datatypes::{DataType, Field, Float64Type};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::{Result, exec_err};

use super::validate::Validator;
use super::write::{write_float, write_json, write_string};
use crate::arrays::canonical::{cast, plain};
use crate::arrays::json_field::{as_json, is_json};
use crate::arrays::lists::{Lists, item_field};
use crate::arrays::span_text::span_texts;
use crate::define::Type::{Any, Inferred, Json, List, Text};
use crate::define::{Call, Definition, define};

pub(super) const TO_JSON: Definition = define("to_json(x)")
    .also(&["array_to_json", "json_quote", "row_to_json"])
    .about("A value as JSON. A list becomes an array, and a struct or a map an object.")
    .example("to_json({a: [1, NULL]})", r#""{\"a\":[1,null]}""#)
    .kernel(&[Any], Json, |call| {
        let mut encoder = argument(call, 0)?;
        call.texts(&mut |row, out| encoder.write(row, out).map(|()| true))
    });

/// `"key":value`, for an aggregate to join.
pub(super) const MEMBER: Definition =
    define("json_group_object:member(key, value)").taking_nulls().kernel(&[Any], Text, |call| {
        let (mut keys, mut values) = (argument(call, 0)?, argument(call, 1)?);
        call.texts(&mut |row, out| {
            keys.write_key(row, out)?;
            values.write(row, out).map(|()| true)
        })
    });

pub(super) const ARRAY: Definition = define("json_array([x, …])")
    .about("An array of the arguments.")
    .example("json_array(1, 'a', NULL)", r#""[1,\"a\",null]""#)
    .taking_nulls()
    .kernel(&[Any], Json, array);

pub(super) const OBJECT: Definition = define("json_object([key, value, …])")
    .about("An object of each key and the value after it.")
    .example("json_object('a', json_array(1))", r#""{\"a\":[1]}""#)
    .taking_nulls()
    .coercing(|types| (types.len() % 2 == 0).then(|| types.to_vec()))
    .kernel(&[Any], Json, object);

/// The only field of a [`DOCUMENT`].
const DOCUMENT_FIELD: &str = "json document";

/// JSON text, in a type of its own. The mark on a field is lost where a plan is encoded or simplified.
pub(super) const DOCUMENT: Definition =
    define("to_json:document(json)").kernel(&[Text], Inferred, |call| {
        let fields = vec![Field::new(DOCUMENT_FIELD, DataType::Utf8View, true)].into();
        Ok(Arc::new(StructArray::try_new(fields, vec![call.array(0)?], call.nulls.clone())?))
    });

/// A list whose elements are JSON, as an array.
pub(super) const OF_DOCUMENTS: Definition =
    define("to_json:of_documents(list)").kernel(&[List], Json, |call| {
        let lists = Lists::of(&call.array(0)?)?;
        let item = as_json(Field::new_list_field(lists.values.data_type().clone(), true));
        let mut encoder = Encoder::new(&lists.into_array_of(item.into())?, None)?;
        call.texts(&mut |row, out| encoder.write(row, out).map(|()| true))
    });

fn array(call: &Call) -> Result<ArrayRef> {
    let mut encoders = arguments(call)?;
    call.texts(&mut |row, out| {
        write_all(out, "[]", encoders.len(), &mut |at, out| encoders[at].write(row, out))?;
        Ok(true)
    })
}

fn object(call: &Call) -> Result<ArrayRef> {
    let mut encoders = arguments(call)?;
    call.texts(&mut |row, out| {
        write_all(out, "{}", encoders.len() / 2, &mut |at, out| {
            encoders[2 * at].write_key(row, out)?;
            encoders[2 * at + 1].write(row, out)
        })?;
        Ok(true)
    })
}

fn argument(call: &Call, at: usize) -> Result<Encoder> {
    Encoder::new(&call.array(at)?, None)
}

fn arguments(call: &Call) -> Result<Vec<Encoder>> {
    (0..call.args.len()).map(|at| argument(call, at)).collect()
}

type WriteValue<'a> = dyn FnMut(usize, &mut String) -> Result<()> + 'a;

fn write_all(out: &mut String, brackets: &str, count: usize, item: &mut WriteValue) -> Result<()> {
    out.push_str(&brackets[..1]);
    for at in 0..count {
        out.push_str(if at > 0 { "," } else { "" });
        item(at, out)?;
    }
    out.push_str(&brackets[1..]);
    Ok(())
}

struct Encoder {
    nulls: Option<arrow::buffer::NullBuffer>,
    write_value: Box<WriteValue<'static>>,
}

impl Encoder {
    fn new(values: &ArrayRef, field: Option<&Field>) -> Result<Self> {
        let values = plain(values)?;
        let write_value = match values.data_type() {
            nested if nested.is_nested() && !matches!(nested, DataType::Union(..)) => {
                nested_writer(&values)?
            }
            _ if field.is_some_and(is_json) => {
                let (texts, mut validator) =
                    (values.as_string_view().clone(), Validator::default());
                Box::new(move |row: usize, out: &mut String| {
                    write_json(out, validator.parse(texts.value(row))?);
                    Ok(())
                })
            }
            _ => plain_writer(&values)?,
        };
        Ok(Self { nulls: values.logical_nulls(), write_value })
    }

    fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    fn write(&mut self, row: usize, out: &mut String) -> Result<()> {
        if self.is_null(row) {
            out.push_str("null");
            return Ok(());
        }
        (self.write_value)(row, out)
    }

    /// The value as a string, and a colon.
    fn write_key(&mut self, row: usize, out: &mut String) -> Result<()> {
        if self.is_null(row) {
            return exec_err!("the key of a JSON object cannot be NULL");
        }
        let start = out.len();
        self.write(row, out)?;
        if !out[start..].starts_with('"') {
            let key = out.split_off(start);
            write_string(out, &key);
        }
        out.push(':');
        Ok(())
    }
}

fn nested_writer(values: &ArrayRef) -> Result<Box<WriteValue<'static>>> {
    if let Some(structs) = values.as_struct_opt() {
        if structs.column_names() == [DOCUMENT_FIELD] {
            return Ok(Encoder::new(
                structs.column(0),
                Some(&as_json(structs.fields()[0].as_ref().clone())),
            )?
            .write_value);
        }
        let columns = structs.columns().iter().zip(structs.fields());
        let encoders = columns.map(|(column, field)| Encoder::new(column, Some(field)));
        let (mut encoders, fields) =
            (encoders.collect::<Result<Vec<_>>>()?, structs.fields().clone());
        return Ok(Box::new(move |row, out| {
            write_all(out, "{}", encoders.len(), &mut |at, out| {
                write_string(out, fields[at].name());
                out.push(':');
                encoders[at].write(row, out)
            })
        }));
    }
    let lists = Lists::of(values)?;
    let (brackets, mut keys, mut items) = match item_field(values.data_type()) {
        Some(item) => ("[]", None, Encoder::new(&lists.values, Some(item))?),
        None => {
            let keys = Encoder::new(&lists.field(0).values, None)?;
            ("{}", Some(keys), Encoder::new(&lists.field(1).values, None)?)
        }
    };
    Ok(Box::new(move |row, out| {
        let range = lists.range(row);
        write_all(out, brackets, range.len(), &mut |at, out| {
            keys.as_mut().map_or(Ok(()), |keys| keys.write_key(range.start + at, out))?;
            items.write(range.start + at, out)
        })
    }))
}

fn plain_writer(values: &ArrayRef) -> Result<Box<WriteValue<'static>>> {
    use DataType::*;
    let data_type = values.data_type();
    let is_short_decimal =
        matches!(data_type, Decimal32(..) | Decimal64(..=15, _) | Decimal128(..=15, _));
    if data_type.is_floating() || is_short_decimal {
        let floats = cast(values, &Float64)?.as_primitive::<Float64Type>().clone();
        return Ok(Box::new(move |row, out| {
            write_float(out, floats.value(row));
            Ok(())
        }));
    }
    let is_bare = data_type.is_numeric() || data_type == &Boolean;
    let texts = match data_type {
        Utf8View => Arc::clone(values),
        _ if is_bare => cast(values, &Utf8View)?,
        _ => Arc::new(as_duckdb_text(values)?),
    };
    let texts = texts.as_string_view().clone();
    Ok(Box::new(move |row, out| {
        match is_bare {
            true => out.push_str(texts.value(row)),
            false => write_string(out, texts.value(row)),
        }
        Ok(())
    }))
}

fn as_duckdb_text(values: &ArrayRef) -> Result<arrow::array::StringViewArray> {
    let values = match values.data_type() {
        DataType::Interval(_) | DataType::Duration(_) => return span_texts(values),
        DataType::FixedSizeBinary(_) => cast(values, &DataType::BinaryView)?,
        _ => Arc::clone(values),
    };
    let options = FormatOptions::new()
        .with_timestamp_format(Some("%Y-%m-%d %H:%M:%S%.f"))
        .with_timestamp_tz_format(Some("%Y-%m-%d %H:%M:%S%.f%:z"));
    let (formatter, nulls) = (ArrayFormatter::try_new(&values, &options)?, values.logical_nulls());
    let text = |row: usize| -> Result<Option<String>> {
        if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            return Ok(None);
        } else if let Some(blobs) = values.as_binary_view_opt() {
            return Ok(Some(blob_text(blobs.value(row))));
        }
        let text = formatter.value(row).try_to_string()?;
        Ok(Some(match values.data_type() {
            DataType::Timestamp(_, Some(_)) => {
                let (time, offset) = text.split_at(text.len().saturating_sub(6));
                format!("{}{}", without_last_zeros(time), offset.trim_end_matches(":00"))
            }
            time if time.is_temporal() => without_last_zeros(&text).to_owned(),
            _ => text,
        }))
    };
    (0..values.len()).map(text).collect()
}

fn without_last_zeros(time: &str) -> &str {
    if time.contains('.') { time.trim_end_matches('0').trim_end_matches('.') } else { time }
}

fn blob_text(bytes: &[u8]) -> String {
    let mut text = String::new();
    for &byte in bytes {
        match byte {
            b' '..=b'~' if !b"\\'\"".contains(&byte) => text.push(byte.into()),
            _ => _ = write!(text, "\\x{byte:02X}"),
        }
    }
    text
}
