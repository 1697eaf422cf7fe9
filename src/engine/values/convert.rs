//! Giving an array another type, or an error if any value would change.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BooleanArray, ListArray, MapArray, StringArray,
    StructArray, UnionArray, make_comparator, new_null_array,
};
use arrow::compute::{CastOptions, SortOptions, cast, cast_with_options};
use arrow::datatypes::{DataType, Field, FieldRef, Fields, UInt8Type, UnionFields, UnionMode};

use super::decimal;
use super::misfit::{Misfit, Result};
use super::source::{find_name, text_of};
use crate::formats::values::names::{type_name, value_type};
use crate::optimizer::enums;

pub(in crate::engine) fn convert(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    use DataType::{Binary, BinaryView, FixedSizeBinary, LargeBinary, List, Map, Struct, Union};
    Ok(match (array.data_type(), to) {
        (from, _) if from == to => Arc::clone(array),
        _ if array.logical_null_count() == array.len() => new_null_array(to, array.len()),
        (List(_), List(item)) => {
            let (_, offsets, items, nulls) = array.as_list::<i32>().clone().into_parts();
            let items = convert(&items, item.data_type())?;
            Arc::new(ListArray::try_new(Arc::clone(item), offsets, items, nulls)?)
        }
        (List(item), Binary | LargeBinary | BinaryView | FixedSizeBinary(_))
            if *item.data_type() == DataType::UInt8
                && array.as_list::<i32>().values().null_count() == 0 =>
        {
            let (_, offsets, items, nulls) = array.as_list::<i32>().clone().into_parts();
            let bytes = items.as_primitive::<UInt8Type>().values().inner().clone();
            return convert(&(Arc::new(BinaryArray::try_new(offsets, bytes, nulls)?) as _), to);
        }
        (Map(..), Map(entry, is_sorted)) if let Struct(parts) = entry.data_type() => {
            let (_, offsets, entries, nulls, _) = array.as_map().clone().into_parts();
            let both = entries.columns().iter().zip(parts);
            let both =
                both.map(|(part, to)| convert(part, to.data_type())).collect::<Result<_>>()?;
            let entries = StructArray::try_new(parts.clone(), both, None)?;
            Arc::new(MapArray::try_new(Arc::clone(entry), offsets, entries, nulls, *is_sorted)?)
        }
        (Struct(given), Struct(fields)) => {
            let nulls = |field: &Field| Ok(new_null_array(field.data_type(), array.len()));
            let parts = convert_columns(given, array.as_struct().columns(), fields, nulls)?;
            let nulls = array.nulls().cloned();
            Arc::new(StructArray::try_new_with_length(fields.clone(), parts, nulls, array.len())?)
        }
        (Union(_, UnionMode::Dense), Union(members, UnionMode::Dense)) => {
            union(array.as_union(), members)?
        }
        (DataType::Dictionary(..), Union(members, UnionMode::Dense)) => {
            unit_variants(cast(array, &DataType::Utf8)?.as_string(), members)?
        }
        (from, _) if from.is_string() && to.is_decimal() => {
            let texts = cast(array, &DataType::Utf8View)?;
            return convert(&decimal::array(texts.as_string_view().iter())?, to);
        }
        _ => checked_cast(array, to)?,
    })
}

/// The columns for `fields`, each converted from the given one of its name, or else `absent`.
pub(in crate::engine) fn convert_columns(
    given: &Fields,
    columns: &[ArrayRef],
    fields: &Fields,
    absent: impl Fn(&Field) -> Result<ArrayRef>,
) -> Result<Vec<ArrayRef>> {
    let mut converted = vec![None; fields.len()];
    for (from, column) in given.iter().zip(columns) {
        let mut place = || {
            let at = find_name(from.name(), fields.iter().map(|field| field.name().as_str()));
            let at = at.ok_or_else(|| Misfit::new("no column has this name"))?;
            check_variants(from, &fields[at])?;
            match converted[at].replace(convert(column, fields[at].data_type())?) {
                Some(_) => Err(Misfit::new("another field is for the same column")),
                None => Ok(()),
            }
        };
        place().map_err(|misfit| misfit.in_field(from.name()))?;
    }
    let or_absent = |(column, field): (Option<ArrayRef>, &FieldRef)| match column {
        Some(column) => Ok(column),
        None => absent(field).map_err(|misfit| misfit.in_column(field.name())),
    };
    converted.into_iter().zip(fields).map(or_absent).collect()
}

fn check_variants(from: &Field, to: &Field) -> Result<()> {
    let Some((given, known)) = enums::variants(from).zip(enums::variants(to)) else {
        return Ok(());
    };
    given.iter().find(|name| !known.contains(name)).map_or(Ok(()), |name| Err(new_variant(name)))
}

fn new_variant(name: &str) -> Misfit {
    Misfit::new(format!(
        "the table was made without the variant {name}: register_rows knows every variant"
    ))
}

fn union(given: &UnionArray, members: &UnionFields) -> Result<ArrayRef> {
    let mut arrays: Vec<_> = members.iter().map(|it| new_null_array(it.1.data_type(), 0)).collect();
    let mut new_ids = [0; i8::MAX as usize + 1];
    for (id, field) in given.fields().iter() {
        let found = members.iter().enumerate().find(|(_, (_, it))| it.name() == field.name());
        let (at, (new_id, member)) = found.ok_or_else(|| new_variant(field.name()))?;
        arrays[at] = convert(given.child(id), member.data_type())?;
        new_ids[id as usize] = new_id;
    }
    let ids = given.type_ids().iter().map(|&id| new_ids[id as usize]).collect();
    Ok(Arc::new(UnionArray::try_new(members.clone(), ids, given.offsets().cloned(), arrays)?))
}

/// An enum with data is only its `names` if no row has a variant with any.
fn unit_variants(names: &StringArray, members: &UnionFields) -> Result<ArrayRef> {
    // Each member's first value is NULL, and a variant without data has a second.
    let values = |(_, member): (i8, &FieldRef)| match member.data_type() {
        DataType::Boolean => Arc::new(BooleanArray::from(vec![None, Some(true)])) as ArrayRef,
        other => new_null_array(other, 1),
    };
    let last = members.iter().map(|(id, _)| id).max().unwrap_or_default();
    let place = |name: Option<&str>| {
        let Some(name) = name else { return Ok((last, 0)) };
        let is_it = |it: &FieldRef| it.name() == name && *it.data_type() == DataType::Boolean;
        Ok((members.iter().find(|(_, it)| is_it(it)).ok_or_else(|| new_variant(name))?.0, 1))
    };
    let (ids, offsets): (Vec<i8>, Vec<i32>) = names.iter().map(place).collect::<Result<_>>()?;
    let arrays = members.iter().map(values).collect();
    Ok(Arc::new(UnionArray::try_new(members.clone(), ids.into(), Some(offsets.into()), arrays)?))
}

/// Arrow's casts round and truncate, so the result is cast back and compared.
fn checked_cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let (from, converted) = (value_type(array.data_type()), cast_with_options(array, to, &strict)?);
    if from.is_string() || value_type(to).is_string() {
        return Ok(converted);
    }
    let (before, after) = (cast(array, from)?, cast(&converted, from)?);
    let compare = make_comparator(&before, &after, SortOptions::default())?;
    match (0..array.len()).find(|&row| compare(row, row).is_ne()) {
        None => Ok(converted),
        Some(row) => {
            let (value, to) = (text_of(array, row)?, type_name(to));
            Err(Misfit::new(format!("{value} does not fit {to} exactly")))
        }
    }
}
