//! One type for a column that files disagree on.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::compute::CastOptions;
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{
    DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, Field, FieldRef, Fields, TimeUnit,
};
use datafusion::common::nested_struct::cast_column;
use datafusion::common::{Result, exec_err};

pub(crate) const UTC: &str = "+00:00";

/// A file's column as the table shows it: text and bytes as views, and no dictionary.
pub(crate) fn plain(field: &Field) -> Field {
    fn plain_type(data_type: &DataType) -> DataType {
        match data_type {
            Dictionary(_, values) => plain_type(values),
            Utf8 | LargeUtf8 => Utf8View,
            Binary | LargeBinary => BinaryView,
            other => other.clone(),
        }
    }
    Field::new(field.name(), plain_type(field.data_type()), field.is_nullable())
}

/// The narrowest type that holds the values of both, or `None` for a real conflict.
pub(crate) fn widen(a: &DataType, b: &DataType) -> Option<DataType> {
    let is_bytes = |it: &DataType| it.is_string() || it.is_binary();
    Some(match (a, b) {
        _ if a == b => a.clone(),
        (Null, other) | (other, Null) => other.clone(),
        (Dictionary(_, values), other) | (other, Dictionary(_, values)) => widen(values, other)?,
        (Struct(a), Struct(b)) => Struct(widen_fields(a, b)?),
        (Map(a, _), Map(b, _)) => Map(widen_entries(a, b)?, false),
        (List(a) | FixedSizeList(a, _), List(b) | FixedSizeList(b, _)) => List(widen_field(a, b)?),
        (LargeList(a), List(b) | LargeList(b) | FixedSizeList(b, _))
        | (List(a) | FixedSizeList(a, _), LargeList(b)) => LargeList(widen_field(a, b)?),
        _ if a.is_nested() || b.is_nested() => return None,
        _ if a.is_binary() || b.is_binary() => {
            (is_bytes(a) && is_bytes(b)).then_some(BinaryView)?
        }
        _ if a.is_string() || b.is_string() => Utf8View,
        _ if a.is_numeric() && b.is_numeric() => widen_numbers(a, b)?,
        (Date32 | Date64, Date32 | Date64) => Date64,
        (Date32 | Date64, time @ Timestamp(..)) | (time @ Timestamp(..), Date32 | Date64) => {
            time.clone()
        }
        (Timestamp(a, a_zone), Timestamp(b, b_zone)) => {
            Timestamp(*a.max(b), if a_zone == b_zone { a_zone.clone() } else { Some(UTC.into()) })
        }
        (Time32(_) | Time64(_), Time32(_) | Time64(_)) => Time64(TimeUnit::Nanosecond),
        (Duration(a), Duration(b)) => Duration(*a.max(b)),
        _ => return None,
    })
}

fn widen_field(a: &Field, b: &Field) -> Option<FieldRef> {
    Some(Arc::new(Field::new(a.name(), widen(a.data_type(), b.data_type())?, true)))
}

fn widen_fields(a: &Fields, b: &Fields) -> Option<Fields> {
    let only_in_b = b.iter().filter(|field| a.find(field.name()).is_none());
    let widened =
        |field: &FieldRef| widen_field(field, b.find(field.name()).map_or(field, |it| it.1));
    a.iter().chain(only_in_b).map(widened).collect()
}

/// Writers differ in what they call a map's key and value, so these go by position.
fn widen_entries(a: &Field, b: &Field) -> Option<FieldRef> {
    let (Struct(of_a), Struct(of_b)) = (a.data_type(), b.data_type()) else { return None };
    let key = widen_field(of_a.first()?, of_b.first()?)?.as_ref().clone().with_nullable(false);
    let entry = vec![Arc::new(key), widen_field(of_a.get(1)?, of_b.get(1)?)?];
    Some(Arc::new(Field::new_struct(a.name(), entry, false)))
}

fn widen_numbers(a: &DataType, b: &DataType) -> Option<DataType> {
    if a.is_floating() || b.is_floating() {
        return Some(Float64);
    }
    let ((a_whole, a_scale), (b_whole, b_scale)) = (digits(a)?, digits(b)?);
    if a.is_integer() && b.is_integer() {
        if a.is_signed_integer() == b.is_signed_integer() {
            return Some(if a_whole > b_whole { a.clone() } else { b.clone() });
        }
        if *a != UInt64 && *b != UInt64 {
            return Some(Int64);
        }
    }
    let scale = a_scale.max(b_scale);
    match u8::try_from(a_whole.max(b_whole) + i16::from(scale)).ok()? {
        precision @ ..=DECIMAL128_MAX_PRECISION => Some(Decimal128(precision, scale)),
        precision @ ..=DECIMAL256_MAX_PRECISION => Some(Decimal256(precision, scale)),
        _ => None,
    }
}

/// The digits that an exact number may have before and after its point.
fn digits(data_type: &DataType) -> Option<(i16, i8)> {
    Some(match *data_type {
        Int8 | UInt8 => (3, 0),
        Int16 | UInt16 => (5, 0),
        Int32 | UInt32 => (10, 0),
        Int64 => (19, 0),
        UInt64 => (20, 0),
        Decimal32(all, scale)
        | Decimal64(all, scale)
        | Decimal128(all, scale)
        | Decimal256(all, scale) => (i16::from(all) - i16::from(scale), scale),
        _ => return None,
    })
}

/// Casts a file's column to the table's type, or fails if a value would change.
pub(crate) fn conform(column: &ArrayRef, target: &DataType) -> Result<ArrayRef> {
    let own = column.data_type();
    if own == target {
        return Ok(Arc::clone(column));
    }
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let widened = cast_column(column, target, &strict)?;
    let may_round = target.is_floating() && own.is_numeric() && !own.is_floating();
    if may_round && cast_column(&widened, own, &CastOptions::default())?.as_ref() != column.as_ref()
    {
        return exec_err!("a value would be rounded");
    }
    Ok(widened)
}
