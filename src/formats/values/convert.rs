//! Changing the innermost values of a column, at any depth of lists, structs and maps.
//!
//! Dictionaries and runs are unpacked on the way, since each batch may have its own, and list views
//! become lists.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, FixedSizeListArray, GenericListArray, MapArray, OffsetSizeTrait,
    RecordBatch, RecordBatchOptions, StructArray,
};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{CastOptions, cast_with_options, concat};
use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema};
use arrow::error::ArrowError;

use super::names::{unique_names, value_type};

type Result<T> = std::result::Result<T, ArrowError>;

/// Converts an array that is not nested to the given type.
pub(crate) type ConvertLeaf = dyn Fn(&ArrayRef, &DataType) -> Result<ArrayRef>;

/// The columns of a file: `fields` with distinct names, each allowed NULL, and `leaf` applied to
/// their innermost types.
pub(crate) fn file_fields(fields: &Fields, leaf: &dyn Fn(&DataType) -> DataType) -> Vec<Field> {
    map_fields(fields, leaf).into_iter().map(|field| field.with_nullable(true)).collect()
}

fn map_fields(fields: &Fields, leaf: &dyn Fn(&DataType) -> DataType) -> Vec<Field> {
    let named = fields.iter().zip(unique_names(fields));
    named.map(|(field, name)| map_field(field, leaf).with_name(name)).collect()
}

fn map_field(field: &Field, leaf: &dyn Fn(&DataType) -> DataType) -> Field {
    let inner = |item: &FieldRef| Arc::new(map_field(item, leaf));
    let data_type = match value_type(field.data_type()) {
        DataType::List(item) | DataType::ListView(item) => DataType::List(inner(item)),
        DataType::LargeList(item) | DataType::LargeListView(item) => {
            DataType::LargeList(inner(item))
        }
        DataType::FixedSizeList(item, length) => DataType::FixedSizeList(inner(item), *length),
        DataType::Map(entries, is_sorted) => DataType::Map(inner(entries), *is_sorted),
        DataType::Struct(fields) => DataType::Struct(map_fields(fields, leaf).into()),
        other => leaf(other),
    };
    field.clone().with_data_type(data_type)
}

/// A cast that fails rather than give NULL.
pub(crate) fn cast_exactly(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    if array.data_type() == to {
        return Ok(Arc::clone(array));
    }
    cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })
}

/// `arrays` end to end as type `to`, which is one from [`file_fields`].
pub(crate) fn convert_all(
    arrays: &[ArrayRef],
    to: &DataType,
    leaf: &ConvertLeaf,
) -> Result<ArrayRef> {
    let arrays: Vec<_> = arrays.iter().map(|it| convert(it, to, leaf)).collect::<Result<_>>()?;
    concat(&arrays.iter().map(AsRef::as_ref).collect::<Vec<_>>())
}

/// The items that a slice of a list leaves out are dropped, so `leaf` never sees them.
fn convert(array: &ArrayRef, to: &DataType, leaf: &ConvertLeaf) -> Result<ArrayRef> {
    use DataType::*;
    let nulls = array.nulls().cloned();
    let through = |plain: DataType| convert(&cast_exactly(array, &plain)?, to, leaf);
    Ok(match (array.data_type(), to) {
        (packed @ (Dictionary(..) | RunEndEncoded(..)), _) => through(value_type(packed).clone())?,
        (ListView(item), _) => through(List(Arc::clone(item)))?,
        (LargeListView(item), _) => through(LargeList(Arc::clone(item)))?,
        (List(_), List(item)) => convert_list(array.as_list::<i32>(), item, leaf)?,
        (LargeList(_), LargeList(item)) => convert_list(array.as_list::<i64>(), item, leaf)?,
        (FixedSizeList(..), FixedSizeList(item, length)) if *length > 0 => {
            let items = convert(array.as_fixed_size_list().values(), item.data_type(), leaf)?;
            Arc::new(FixedSizeListArray::try_new(Arc::clone(item), *length, items, nulls)?)
        }
        (Map(..), Map(entry, is_sorted)) => {
            let (offsets, entries) = trimmed(array.as_map().offsets(), array.as_map().entries());
            let entries = convert(&entries, entry.data_type(), leaf)?.as_struct().clone();
            Arc::new(MapArray::try_new(Arc::clone(entry), offsets, entries, nulls, *is_sorted)?)
        }
        (Struct(_), Struct(fields)) => {
            let children = array.as_struct().columns().iter().zip(fields);
            let children = children.map(|(child, field)| convert(child, field.data_type(), leaf));
            let children = children.collect::<Result<_>>()?;
            Arc::new(StructArray::try_new_with_length(
                fields.clone(),
                children,
                nulls,
                array.len(),
            )?)
        }
        _ => leaf(array, to)?,
    })
}

fn convert_list<O: OffsetSizeTrait>(
    list: &GenericListArray<O>,
    item: &FieldRef,
    leaf: &ConvertLeaf,
) -> Result<ArrayRef> {
    let (offsets, items) = trimmed(list.offsets(), list.values());
    let items = convert(&items, item.data_type(), leaf)?;
    let nulls = list.nulls().cloned();
    Ok(Arc::new(GenericListArray::try_new(Arc::clone(item), offsets, items, nulls)?))
}

/// Offsets that start at zero, and only the items that they cover.
fn trimmed<O: OffsetSizeTrait>(
    offsets: &OffsetBuffer<O>,
    items: &dyn Array,
) -> (OffsetBuffer<O>, ArrayRef) {
    let (start, end) = (offsets[0], offsets[offsets.len() - 1]);
    let rebased = OffsetBuffer::new(offsets.iter().map(|&offset| offset - start).collect());
    (rebased, items.slice(start.as_usize(), (end - start).as_usize()))
}

/// The columns of `batches`, which must not be empty, with the types of `fields`.
pub(crate) fn compact_as(batches: &[RecordBatch], fields: Fields) -> Result<RecordBatch> {
    let own_text = |array: &ArrayRef, to: &DataType| {
        let array = cast_exactly(array, to)?;
        Ok(match to {
            DataType::Utf8View => Arc::new(array.as_string_view().gc()) as ArrayRef,
            DataType::BinaryView => Arc::new(array.as_binary_view().gc()),
            _ => array,
        })
    };
    let column = |(index, field): (usize, &FieldRef)| {
        let arrays: Vec<_> = batches.iter().map(|batch| Arc::clone(batch.column(index))).collect();
        let joined = convert_all(&arrays, field.data_type(), &cast_exactly)?;
        convert(&joined, field.data_type(), &own_text)
    };
    let columns = fields.iter().enumerate().map(column).collect::<Result<_>>()?;
    let rows = batches.iter().map(RecordBatch::num_rows).sum();
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), columns, &options)
}

/// `batches`, which must not be empty, as one that shares no text or dictionary with any other.
pub(crate) fn compact(batches: &[RecordBatch]) -> Result<RecordBatch> {
    compact_as(batches, file_fields(batches[0].schema_ref().fields(), &DataType::clone).into())
}
