//! The types that columns are stored as: only those that Parquet itself can describe, so that a
//! reader which ignores Arrow's metadata sees the same values.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, FixedSizeBinaryArray, RecordBatch, make_array};
use arrow::datatypes::{
    DECIMAL128_MAX_PRECISION, DataType, Field, FieldRef, IntervalMonthDayNano,
    IntervalMonthDayNanoType, IntervalUnit, Schema, SchemaRef, TimeUnit,
};
use arrow::error::ArrowError;
use arrow::util::display::array_value_to_string;
use parquet::arrow::ArrowSchemaConverter;
use parquet::schema::types::SchemaDescriptor;

use crate::formats::chunk::Chunk;
use crate::formats::encoder::{column_refusal, refusal};
use crate::formats::values::convert::{cast_exactly, convert_all, file_fields};

/// Parquet's INTERVAL: months, days and milliseconds, each a little-endian `u32`.
const INTERVAL_BYTES: i32 = 12;

pub(super) struct StoredSchema {
    /// Of the arrays that are encoded.
    pub arrow: SchemaRef,
    pub parquet: SchemaDescriptor,
    /// What the file's metadata tells readers that use Arrow.
    pub hint: Schema,
    pub metadata: HashMap<String, String>,
}

impl StoredSchema {
    pub fn of(schema: &Schema) -> io::Result<Self> {
        let portable = file_fields(schema.fields(), &portable_type);
        for field in &portable {
            let parts = Schema::new(vec![field.clone()]);
            let is_union = |part: &&Field| matches!(part.data_type(), DataType::Union(..));
            if parts.flattened_fields().iter().any(is_union) {
                let reason = "Parquet cannot hold a union: cast it to VARCHAR";
                return Err(refusal(format!("column {}: {reason}", field.name())));
            }
            let converted = ArrowSchemaConverter::new().convert(&parts);
            converted.map_err(|error| column_refusal(field.name(), &error))?;
        }
        let portable = Schema::new(portable);
        // The library marks a column as INTERVAL, but cannot fill in all three of its parts.
        let stored = file_fields(portable.fields(), &|leaf| match leaf {
            DataType::Interval(_) => DataType::FixedSizeBinary(INTERVAL_BYTES),
            other => other.clone(),
        });
        let hint: Vec<_> = stored.iter().zip(schema.fields()).map(hinted_field).collect();
        Ok(Self {
            arrow: Arc::new(Schema::new(stored)),
            parquet: ArrowSchemaConverter::new().convert(&portable)?,
            hint: Schema::new(hint),
            metadata: schema.metadata().clone(),
        })
    }
}

fn portable_type(data_type: &DataType) -> DataType {
    use DataType::*;
    match data_type.clone() {
        // Parquet has no such units, so other readers would see bare integers.
        Timestamp(TimeUnit::Second, zone) => Timestamp(TimeUnit::Millisecond, zone),
        Time32(TimeUnit::Second) => Time32(TimeUnit::Millisecond),
        Date64 => Date32,
        Decimal32(digits, scale)
        | Decimal64(digits, scale)
        | Decimal128(digits, scale)
        | Decimal256(digits, scale)
            if scale < 0 =>
        {
            match digits.saturating_add(scale.unsigned_abs()) {
                digits @ ..=DECIMAL128_MAX_PRECISION => Decimal128(digits, 0),
                digits => Decimal256(digits, 0),
            }
        }
        other => other,
    }
}

/// A dictionary of text stays one, as pandas and Polars read that as a categorical. Its keys are
/// wide, since the file may hold more distinct values than any one batch did.
fn hinted_field((stored, given): (&Field, &FieldRef)) -> Field {
    match given.data_type() {
        DataType::Dictionary(_, values)
            if matches!(**values, DataType::Utf8 | DataType::LargeUtf8) =>
        {
            let dictionary = DataType::Dictionary(Box::new(DataType::Int32), values.clone());
            stored.clone().with_data_type(dictionary)
        }
        _ => stored.clone(),
    }
}

/// `slices` end to end, as the type of `field`.
pub(super) fn stored_column(slices: &[ArrayRef], field: &Field) -> io::Result<ArrayRef> {
    let leaf = |array: &ArrayRef, to: &DataType| match array.data_type() {
        DataType::Interval(_) => pack_intervals(array),
        _ => cast_exactly(array, to),
    };
    let column = convert_all(slices, field.data_type(), &leaf);
    let column = column.map_err(|error| column_refusal(field.name(), &error))?;
    // This drops a bitmap that marks no NULL, whose mere presence would move the ends of pages.
    Ok(make_array(column.to_data()))
}

pub(super) fn stored_batch(chunk: &Chunk, schema: &SchemaRef) -> io::Result<RecordBatch> {
    let column = |(index, field): (usize, &FieldRef)| {
        let slices: Vec<_> = chunk.slices.iter().map(|it| Arc::clone(it.column(index))).collect();
        stored_column(&slices, field)
    };
    let columns = schema.fields().iter().enumerate().map(column).collect::<io::Result<_>>()?;
    RecordBatch::try_new(Arc::clone(schema), columns).map_err(io::Error::other)
}

fn pack_intervals(array: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    let intervals = cast_exactly(array, &DataType::Interval(IntervalUnit::MonthDayNano))?;
    let mut bytes = Vec::with_capacity(array.len() * INTERVAL_BYTES as usize);
    for (row, interval) in intervals.as_primitive::<IntervalMonthDayNanoType>().iter().enumerate() {
        let Some(parts) = interval_parts(interval.unwrap_or_default()) else {
            return Err(ArrowError::CastError(format!(
                "Parquet cannot hold the interval '{}', since it has no negative parts, nothing \
                 below a millisecond, and at most 1193 hours: cast it to VARCHAR",
                array_value_to_string(&intervals, row)?
            )));
        };
        bytes.extend(parts.into_iter().flat_map(u32::to_le_bytes));
    }
    let nulls = intervals.nulls().cloned();
    Ok(Arc::new(FixedSizeBinaryArray::try_new(INTERVAL_BYTES, bytes.into(), nulls)?))
}

fn interval_parts(interval: IntervalMonthDayNano) -> Option<[u32; 3]> {
    const NANOSECONDS_PER_MILLISECOND: i64 = 1_000_000;
    let IntervalMonthDayNano { months, days, nanoseconds } = interval;
    let milliseconds = u32::try_from(nanoseconds / NANOSECONDS_PER_MILLISECOND).ok();
    let milliseconds = milliseconds.filter(|_| nanoseconds % NANOSECONDS_PER_MILLISECOND == 0);
    Some([months.try_into().ok()?, days.try_into().ok()?, milliseconds?])
}
