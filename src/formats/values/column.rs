//! Any Arrow array as a few kinds of [`Value`]. The type is looked at once a batch, not once a cell.

use std::fmt::{Display, Write};
use std::io;
use std::ops::Range;

use arrow::array::{
    Array, AsArray, GenericListViewArray, LargeStringArray, OffsetSizeTrait, RecordBatch,
    StringArray, StringViewArray, UnionArray, downcast_run_array,
};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{
    ArrowNativeType, ArrowPrimitiveType, DataType, Decimal32Type, Decimal64Type, Decimal128Type,
    Decimal256Type, Float16Type, Float32Type, Float64Type,
};
use arrow::error::ArrowError;
use arrow::util::display::{ArrayFormatter, DurationFormat, FormatOptions};

use super::names::unique_names;
use super::scalars::{ROOM, Scalars};
use super::{far_times, zoned};
use crate::formats::encoder::refusal;

/// A function from the index of a row.
type PerRow<'a, T> = Box<dyn Fn(usize) -> T + 'a>;

/// Appends the text of a row.
type Formatter<'a> = dyn Fn(usize, &mut String) -> io::Result<()> + 'a;

/// One cell, or one part of a nested cell.
#[derive(Clone, Copy)]
pub(crate) enum Value<'a> {
    Null,
    Text(&'a str),
    /// A finite number or a boolean, which JSON writes without quotes.
    Literal(&'a Formatter<'a>, usize),
    /// A date, time, interval or binary value. Its text is plain ASCII, without quotes.
    Formatted(&'a Formatter<'a>, usize),
    List(&'a Column<'a>, Span),
    Map(&'a [Column<'a>; 2], Span),
    Struct(&'a [(String, Column<'a>)], usize),
}

/// The rows of a child array that make up one list or map.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    start: usize,
    pub len: usize,
}

impl Span {
    pub fn rows(self) -> Range<usize> {
        self.start..self.start + self.len
    }
}

pub(crate) struct Column<'a> {
    nulls: Option<&'a NullBuffer>,
    kind: Kind<'a>,
}

enum Kind<'a> {
    Null,
    Text(&'a StringArray),
    LargeText(&'a LargeStringArray),
    TextView(&'a StringViewArray),
    Literal(Box<Formatter<'a>>),
    Float(PerRow<'a, f64>, Box<Formatter<'a>>),
    Formatted(Box<Formatter<'a>>),
    List(PerRow<'a, Span>, Box<Column<'a>>),
    Map(PerRow<'a, Span>, Box<[Column<'a>; 2]>),
    Struct(Vec<(String, Column<'a>)>),
    /// A dictionary or runs: each row points at a row of the values.
    Encoded(PerRow<'a, usize>, Box<Column<'a>>),
    Union(&'a UnionArray, Vec<(i8, Column<'a>)>),
}

impl<'a> Column<'a> {
    pub fn all(batch: &'a RecordBatch) -> io::Result<Vec<Self>> {
        batch.columns().iter().map(|array| Self::new(array)).collect()
    }

    pub fn new(array: &'a dyn Array) -> io::Result<Self> {
        Ok(Self { nulls: array.nulls(), kind: Kind::of(array)? })
    }

    #[inline]
    pub fn get(&self, row: usize) -> Value<'_> {
        if self.nulls.is_some_and(|nulls| nulls.is_null(row)) {
            return Value::Null;
        }
        match &self.kind {
            Kind::Null => Value::Null,
            Kind::Text(array) => Value::Text(array.value(row)),
            Kind::LargeText(array) => Value::Text(array.value(row)),
            Kind::TextView(array) => Value::Text(array.value(row)),
            Kind::Literal(format) => Value::Literal(format, row),
            // JSON has no such numbers, and null would lose them.
            Kind::Float(number, format) => match number(row) {
                f64::INFINITY => Value::Text("Infinity"),
                f64::NEG_INFINITY => Value::Text("-Infinity"),
                number if number.is_nan() => Value::Text("NaN"),
                _ => Value::Literal(format, row),
            },
            Kind::Formatted(format) => Value::Formatted(format, row),
            Kind::List(span, items) => Value::List(items, span(row)),
            Kind::Map(span, entries) => Value::Map(entries, span(row)),
            Kind::Struct(fields) => Value::Struct(fields, row),
            Kind::Encoded(index, values) => values.get(index(row)),
            Kind::Union(array, members) => members
                .iter()
                .find(|(id, _)| *id == array.type_id(row))
                .map_or(Value::Null, |(_, member)| member.get(array.value_offset(row))),
        }
    }
}

impl<'a> Kind<'a> {
    fn of(array: &'a dyn Array) -> io::Result<Self> {
        Ok(match array.data_type() {
            DataType::Null => Self::Null,
            DataType::Utf8 => Self::Text(array.as_string()),
            DataType::LargeUtf8 => Self::LargeText(array.as_string()),
            DataType::Utf8View => Self::TextView(array.as_string_view()),
            DataType::Float16 => float::<Float16Type>(array)?,
            DataType::Float32 => float::<Float32Type>(array)?,
            DataType::Float64 => float::<Float64Type>(array)?,
            DataType::Decimal32(_, scale) => decimal::<Decimal32Type>(array, *scale),
            DataType::Decimal64(_, scale) => decimal::<Decimal64Type>(array, *scale),
            DataType::Decimal128(_, scale) => decimal::<Decimal128Type>(array, *scale),
            DataType::Decimal256(_, scale) => decimal::<Decimal256Type>(array, *scale),
            DataType::List(_) => list::<i32>(array)?,
            DataType::LargeList(_) => list::<i64>(array)?,
            DataType::ListView(_) => list_view(array.as_list_view::<i32>())?,
            DataType::LargeListView(_) => list_view(array.as_list_view::<i64>())?,
            DataType::FixedSizeList(_, size) => {
                let len = size.as_usize();
                let items = Column::new(array.as_fixed_size_list().values())?;
                Self::List(Box::new(move |row| Span { start: row * len, len }), Box::new(items))
            }
            DataType::Map(..) => {
                let map = array.as_map();
                let entries = [Column::new(map.keys())?, Column::new(map.values())?];
                Self::Map(spans(map.value_offsets()), Box::new(entries))
            }
            DataType::Struct(fields) => {
                let children = unique_names(fields).into_iter().zip(array.as_struct().columns());
                let columns = children.map(|(name, child)| Ok((name, Column::new(child)?)));
                Self::Struct(columns.collect::<io::Result<_>>()?)
            }
            DataType::Union(fields, _) => {
                let union = array.as_union();
                let members = fields.iter().map(|(id, _)| Ok((id, Column::new(union.child(id))?)));
                Self::Union(union, members.collect::<io::Result<_>>()?)
            }
            DataType::Dictionary(..) => {
                let dictionary = array.as_any_dictionary();
                if dictionary.values().is_empty() {
                    return Ok(Self::Null);
                }
                let keys = dictionary.normalized_keys();
                encoded(move |row| keys[row], dictionary.values())?
            }
            DataType::RunEndEncoded(..) => downcast_run_array! {
                array => encoded(|row| array.get_physical_index(row), array.values())?,
                other => return Err(refusal(format!("cannot write values of type {other}"))),
            },
            DataType::Timestamp(unit, Some(zone)) => {
                let usual = zoned::formatter(array, *unit, zone)?;
                Self::Formatted(Box::new(far_times::or_far(array, usual)))
            }
            DataType::Date32
            | DataType::Timestamp(..)
            | DataType::Time32(_)
            | DataType::Time64(_) => {
                Self::Formatted(Box::new(far_times::or_far(array, arrow_formatter(array)?)))
            }
            DataType::Boolean => Self::Literal(arrow_formatter(array)?),
            other if other.is_integer() => Self::Literal(arrow_formatter(array)?),
            _ => Self::Formatted(arrow_formatter(array)?),
        })
    }
}

fn float<T: ArrowPrimitiveType<Native: Into<f64>>>(array: &dyn Array) -> io::Result<Kind<'_>> {
    let numbers = array.as_primitive::<T>().values();
    Ok(Kind::Float(Box::new(|row| numbers[row].into()), arrow_formatter(array)?))
}

/// Arrow's own formatter allocates, and drops the digits beyond the declared precision.
fn decimal<T: ArrowPrimitiveType<Native: Display>>(array: &dyn Array, scale: i8) -> Kind<'_> {
    let unscaled = array.as_primitive::<T>().values();
    let places = usize::from(scale.unsigned_abs());
    Kind::Literal(Box::new(move |row, out| {
        let start = out.len();
        write!(out, "{}", unscaled[row]).map_err(io::Error::other)?;
        if scale > 0 {
            let first_digit = start + usize::from(out[start..].starts_with('-'));
            while out.len() - first_digit <= places {
                out.insert(first_digit, '0');
            }
            out.insert(out.len() - places, '.');
        } else if &out[start..] != "0" {
            out.extend(std::iter::repeat_n('0', places));
        }
        Ok(())
    }))
}

fn arrow_formatter(array: &dyn Array) -> io::Result<Box<Formatter<'_>>> {
    const OPTIONS: FormatOptions<'_> = FormatOptions::new()
        .with_datetime_format(Some("%Y-%m-%d"))
        .with_duration_format(DurationFormat::Pretty);
    let unwritable = |error| match error {
        ArrowError::CastError(reason) | ArrowError::ParseError(reason) => refusal(reason),
        other => refusal(other.to_string()),
    };
    let formatter = ArrayFormatter::try_new(array, &OPTIONS).map_err(unwritable)?;
    let common = Scalars::of(array);
    Ok(Box::new(move |row, out| {
        let mut room = [0; ROOM];
        let length = common.as_ref().and_then(|common| common.write(row, &mut room));
        match length.and_then(|length| str::from_utf8(&room[..length]).ok()) {
            Some(text) => out.push_str(text),
            None => formatter.value(row).write(out).map_err(unwritable)?,
        }
        Ok(())
    }))
}

fn spans<O: OffsetSizeTrait>(offsets: &[O]) -> PerRow<'_, Span> {
    Box::new(|row| Span {
        start: offsets[row].as_usize(),
        len: (offsets[row + 1] - offsets[row]).as_usize(),
    })
}

fn list<O: OffsetSizeTrait>(array: &dyn Array) -> io::Result<Kind<'_>> {
    let list = array.as_list::<O>();
    Ok(Kind::List(spans(list.value_offsets()), Box::new(Column::new(list.values())?)))
}

fn list_view<O: OffsetSizeTrait>(list: &GenericListViewArray<O>) -> io::Result<Kind<'_>> {
    let span = |row| Span {
        start: list.value_offset(row).as_usize(),
        len: list.value_size(row).as_usize(),
    };
    Ok(Kind::List(Box::new(span), Box::new(Column::new(list.values())?)))
}

fn encoded<'a>(index: impl Fn(usize) -> usize + 'a, values: &'a dyn Array) -> io::Result<Kind<'a>> {
    Ok(Kind::Encoded(Box::new(index), Box::new(Column::new(values)?)))
}
