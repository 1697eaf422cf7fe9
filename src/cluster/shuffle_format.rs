//! The form that rows take between stages.
//!
//! A view of text would drag its whole buffer into the shuffle, once for every partition that gets
//! a row of it. So views travel as plain arrays, at any depth.
//!
//! Arrow's IPC reader refuses a schema that is nested about 60 deep, so such a column travels as
//! bytes, in Arrow's row format.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, LargeBinaryArray, RecordBatch, RecordBatchOptions, make_array,
};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::row::{RowConverter, SortField};
use datafusion::common::Result;
use datafusion::common::scalar::copy_array_data;

const MAX_DEPTH: usize = 48;

pub(super) fn schema_for(schema: &Schema) -> SchemaRef {
    let field = |(at, field): (usize, &FieldRef)| {
        let own = field.data_type();
        let sent = if depth(own) > MAX_DEPTH { DataType::LargeBinary } else { without_views(own) };
        Field::new(at.to_string(), sent, true)
    };
    Arc::new(Schema::new(schema.fields().iter().enumerate().map(field).collect::<Vec<_>>()))
}

fn depth(data_type: &DataType) -> usize {
    use DataType::*;
    match data_type {
        List(inner) | LargeList(inner) | FixedSizeList(inner, _) | Map(inner, _) => {
            1 + depth(inner.data_type())
        }
        Struct(fields) => 1 + fields.iter().map(|it| depth(it.data_type())).max().unwrap_or(0),
        _ => 0,
    }
}

fn to_bytes(column: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    let converter = RowConverter::new(vec![SortField::new(column.data_type().clone())])?;
    let rows = converter.convert_columns(&[trimmed(column)])?;
    Ok(Arc::new(LargeBinaryArray::from_iter_values(rows.iter())))
}

fn from_bytes(column: &LargeBinaryArray, data_type: &DataType) -> Result<ArrayRef, ArrowError> {
    let converter = RowConverter::new(vec![SortField::new(data_type.clone())])?;
    let parser = converter.parser();
    Ok(converter.convert_rows(column.iter().flatten().map(|row| parser.parse(row)))?.remove(0))
}

fn without_views(data_type: &DataType) -> DataType {
    let inner = |field: &FieldRef| {
        Arc::new(Field::clone(field).with_data_type(without_views(field.data_type())))
    };
    match data_type {
        DataType::Utf8View => DataType::LargeUtf8,
        DataType::BinaryView => DataType::LargeBinary,
        DataType::List(item) => DataType::List(inner(item)),
        DataType::LargeList(item) => DataType::LargeList(inner(item)),
        DataType::FixedSizeList(item, size) => DataType::FixedSizeList(inner(item), *size),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(inner).collect()),
        DataType::Map(entries, sorted) => DataType::Map(inner(entries), *sorted),
        other => other.clone(),
    }
}

/// Converts a batch to or from the shuffle format. Columns beyond those of `schema` are dropped.
pub(super) fn convert(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let strict = CastOptions { safe: false, ..Default::default() };
    let column = |(column, field): (&ArrayRef, &FieldRef)| match field.data_type() {
        same if same == column.data_type() => Ok(Arc::clone(column)),
        DataType::LargeBinary if column.data_type().is_nested() => to_bytes(column),
        nested
            if nested.is_nested()
                && let Some(bytes) = column.as_binary_opt() =>
        {
            cast_with_options(&from_bytes(bytes, nested)?, nested, &strict)
        }
        other => cast_with_options(&trimmed(column), other, &strict),
    };
    let columns = batch.columns().iter().zip(schema.fields()).map(column);
    let columns = columns.collect::<Result<_, _>>()?;
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?)
}

/// A slice of a list still holds every element of the whole, and kernels would work on them all.
pub(super) fn trimmed(column: &ArrayRef) -> ArrayRef {
    match column.data_type().is_nested() {
        true => make_array(copy_array_data(&column.to_data())),
        false => Arc::clone(column),
    }
}
