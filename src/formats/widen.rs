//! One type for a column that files disagree on.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, StructArray, new_null_array};
use arrow::compute::{CastOptions, cast, cast_with_options};
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{
    DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, Field, FieldRef, Fields, IntervalUnit,
    TimeUnit,
};
use arrow::error::ArrowError;

use super::nested::{children, map_children, with_children};

pub(crate) const UTC: &str = "+00:00";

/// A file's column as the table shows it: text and bytes as views, and no dictionary or runs.
pub(crate) fn plain(field: &Field) -> Field {
    fn plain_type(data_type: &DataType) -> DataType {
        match data_type {
            Dictionary(_, values) => plain_type(values),
            RunEndEncoded(_, values) => plain_type(values.data_type()),
            Utf8 | LargeUtf8 => Utf8View,
            Binary | LargeBinary => BinaryView,
            other => other.clone(),
        }
    }
    // Runs have their NULLs in their values.
    let is_nullable = field.is_nullable() || matches!(field.data_type(), RunEndEncoded(..));
    Field::new(field.name(), plain_type(field.data_type()), is_nullable)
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
        (Interval(_), Interval(_)) => Interval(IntervalUnit::MonthDayNano),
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

/// Whether widening `own` to `target` puts a date or a local time, at any depth, into a time zone.
pub(crate) fn assumes_zone(own: &DataType, target: &DataType) -> bool {
    let by_position = |own: &[FieldRef], target: &[FieldRef]| {
        own.iter()
            .zip(target)
            .any(|(own, target)| assumes_zone(own.data_type(), target.data_type()))
    };
    match (own, target) {
        (Date32 | Date64 | Timestamp(_, None), Timestamp(_, Some(_))) => true,
        (Dictionary(_, own), _) => assumes_zone(own, target),
        (Struct(own), Struct(target)) => own.iter().any(|own| {
            let target = target.find(own.name());
            target.is_some_and(|(_, target)| assumes_zone(own.data_type(), target.data_type()))
        }),
        (Map(own, _), Map(target, _)) => {
            by_position(&children(own.data_type()), &children(target.data_type()))
        }
        _ => by_position(&children(own), &children(target)),
    }
}

/// Casts a file's column to the table's type, or fails if a value at any depth would change.
pub(crate) fn conform(column: &ArrayRef, target: &DataType) -> Result<ArrayRef, ArrowError> {
    let by_position = |column: &ArrayRef, target: &DataType| {
        map_children(column, target, &|_, child, target| conform(child, target))
    };
    match (column.data_type(), target) {
        (own, _) if own == target => Ok(Arc::clone(column)),
        (Null, _) => Ok(new_null_array(target, column.len())),
        (Dictionary(_, values), _) if !values.is_string() => {
            conform(&strict_cast(column, values)?, target)
        }
        (RunEndEncoded(_, values), _) => conform(&strict_cast(column, values.data_type())?, target),
        (Struct(_), Struct(fields)) => conform_struct(column.as_struct(), fields),
        (Map(..), Map(..)) => {
            map_children(column, target, &|_, entries, target| by_position(entries, target))
        }
        (
            List(item)
            | LargeList(item)
            | FixedSizeList(item, _)
            | ListView(item)
            | LargeListView(item),
            List(_) | LargeList(_),
        ) => {
            let items = vec![Arc::new(Field::clone(item).with_nullable(true))];
            by_position(&strict_cast(column, &with_children(target, items))?, target)
        }
        // Arrow's own cast of this pair does not check for overflow.
        (Date64, Timestamp(..)) => {
            conform(&strict_cast(column, &Timestamp(TimeUnit::Millisecond, None))?, target)
        }
        (own, Float64) if own.is_decimal() => decimals_as_doubles(column),
        (own, Float64) if own.is_integer() => {
            let doubles = strict_cast(column, target)?;
            let is_exact = cast(&doubles, own)?.as_ref() == column.as_ref();
            is_exact.then_some(doubles).ok_or_else(rounded)
        }
        _ => strict_cast(column, target),
    }
}

fn strict_cast(column: &ArrayRef, target: &DataType) -> Result<ArrayRef, ArrowError> {
    cast_with_options(column, target, &CastOptions { safe: false, ..CastOptions::default() })
}

fn rounded() -> ArrowError {
    ArrowError::CastError("a value would be rounded".into())
}

/// Fields go by name, and one that is missing is NULL.
fn conform_struct(own: &StructArray, fields: &Fields) -> Result<ArrayRef, ArrowError> {
    let column = |field: &FieldRef| {
        // A Delta table's files may spell a field in another letter case than its schema does.
        let is_similar = |own: &FieldRef| {
            own.name().eq_ignore_ascii_case(field.name()) && fields.find(own.name()).is_none()
        };
        let exact = own.fields().find(field.name()).map(|(at, _)| at);
        match exact.or_else(|| own.fields().iter().position(is_similar)) {
            Some(at) => conform(own.column(at), field.data_type()),
            None => Ok(new_null_array(field.data_type(), own.len())),
        }
    };
    let columns = fields.iter().map(column).collect::<Result<_, _>>()?;
    let nulls = own.nulls().cloned();
    Ok(Arc::new(StructArray::try_new_with_length(fields.clone(), columns, nulls, own.len())?))
}

/// A decimal is kept by the double that is written with the same digits, or that is equal to it.
/// Arrow's cast divides two doubles, and so may miss that one.
fn decimals_as_doubles(decimals: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    let double = |text: &str| {
        let text = if text.contains('.') {
            text.trim_end_matches('0').trim_end_matches('.')
        } else {
            text
        };
        let double: f64 = text.parse().map_err(|_| rounded())?;
        let places = text.split_once('.').map_or(0, |(_, fraction)| fraction.len());
        let is_kept = text.len() <= f64::DIGITS as usize
            || double.to_string() == text
            || format!("{double:.*}", places + f64::DIGITS as usize)
                .trim_end_matches('0')
                .trim_end_matches('.')
                == text;
        is_kept.then_some(double).ok_or_else(rounded)
    };
    let texts = strict_cast(decimals, &Utf8)?;
    let doubles = texts.as_string::<i32>().iter().map(|text| text.map(double).transpose());
    Ok(Arc::new(doubles.collect::<Result<Float64Array, _>>()?))
}
