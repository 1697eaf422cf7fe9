//! Types that Arrow's readers give only as fixed-width bytes: UUIDs, Parquet's intervals and
//! Polars' 128-bit integers. A reader marks such a field as an Arrow extension type, at any depth,
//! and [`Conversions`] makes values of it that SQL can use.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Decimal256Array, IntervalMonthDayNanoArray, RecordBatch,
    StringBuilder,
};
use arrow::datatypes::{
    DataType, Field, IntervalMonthDayNano, IntervalUnit, Schema, SchemaRef, i256,
};
use arrow::error::ArrowError;
use uuid::Uuid;
use uuid::fmt::Hyphenated;

use super::nested::{children, map_children, map_leaves};

const NAME_KEY: &str = "ARROW:extension:name";
/// The greatest 128-bit integers have 39 digits, one more than a Decimal128 may.
const INT128: DataType = DataType::Decimal256(39, 0);
const NANOSECONDS_IN_MILLISECOND: i64 = 1_000_000;

#[derive(Debug, Clone, Copy)]
pub(crate) enum Extension {
    Uuid,
    /// Months, days and milliseconds, each in four little-endian bytes.
    Interval,
    Int128,
    UInt128,
}

impl Extension {
    fn name(self) -> &'static str {
        match self {
            Self::Uuid => "arrow.uuid",
            Self::Interval => "tallyql.parquet_interval",
            Self::Int128 => "tallyql.int128",
            Self::UInt128 => "tallyql.uint128",
        }
    }

    fn of(field: &Field) -> Option<Self> {
        let candidates: &[Self] = match field.data_type() {
            DataType::FixedSizeBinary(12) => &[Self::Interval],
            DataType::FixedSizeBinary(16) => &[Self::Uuid, Self::Int128, Self::UInt128],
            _ => return None,
        };
        let name = field.extension_type_name()?;
        candidates.iter().copied().find(|it| it.name() == name)
    }

    pub fn mark(self, field: &Field) -> Field {
        field.clone().with_metadata([(NAME_KEY.to_owned(), self.name().to_owned())].into())
    }

    fn data_type(self) -> DataType {
        match self {
            Self::Uuid => DataType::Utf8,
            Self::Interval => DataType::Interval(IntervalUnit::MonthDayNano),
            Self::Int128 | Self::UInt128 => INT128,
        }
    }

    fn convert(self, stored: &dyn Array) -> ArrayRef {
        fn bytes<const N: usize>(value: &[u8], start: usize) -> [u8; N] {
            std::array::from_fn(|at| value[start + at])
        }
        let stored = stored.as_fixed_size_binary();
        let integers = |read: fn([u8; 16]) -> i256| {
            let values = Decimal256Array::from_unary(stored, |value| read(bytes(value, 0)));
            Arc::new(values.with_data_type(INT128))
        };
        match self {
            Self::Uuid => {
                let rows = stored.len();
                let mut texts = StringBuilder::with_capacity(rows, rows * Hyphenated::LENGTH);
                let mut text = Uuid::encode_buffer();
                for value in stored {
                    let id = value.map(|value| Uuid::from_bytes(bytes(value, 0)).hyphenated());
                    texts.append_option(id.map(|id| &*id.encode_lower(&mut text)));
                }
                Arc::new(texts.finish())
            }
            // The specification has all three unsigned. Like DuckDB, we let the first two be negative.
            Self::Interval => Arc::new(IntervalMonthDayNanoArray::from_unary(stored, |value| {
                IntervalMonthDayNano::new(
                    i32::from_le_bytes(bytes(value, 0)),
                    i32::from_le_bytes(bytes(value, 4)),
                    i64::from(u32::from_le_bytes(bytes(value, 8))) * NANOSECONDS_IN_MILLISECOND,
                )
            })),
            Self::Int128 => integers(|value| i256::from_i128(i128::from_le_bytes(value))),
            Self::UInt128 => integers(|value| i256::from_parts(u128::from_le_bytes(value), 0)),
        }
    }
}

/// From a file's columns as they are decoded to the same columns as a table shows them.
#[derive(Debug)]
pub(crate) struct Conversions {
    /// For each column that has an extension type within it, the field with its marks.
    marked: Vec<Option<Field>>,
    pub schema: SchemaRef,
}

impl Conversions {
    pub fn new(decoded: impl IntoIterator<Item = Field>) -> Self {
        let mut convert = |leaf: &Field| match Extension::of(leaf) {
            Some(extension) => Field::new(leaf.name(), extension.data_type(), leaf.is_nullable()),
            None => leaf.clone(),
        };
        let (mut marked, mut fields) = (Vec::new(), Vec::new());
        for field in decoded {
            let converted = map_leaves(&field, &mut convert);
            marked.push((converted.data_type() != field.data_type()).then_some(field));
            fields.push(converted);
        }
        Self { marked, schema: Arc::new(Schema::new(fields)) }
    }

    pub fn changes(&self, column: usize) -> bool {
        self.marked[column].is_some()
    }

    /// Converts a batch that has these columns of the file.
    pub fn apply(&self, columns: &[usize], batch: RecordBatch) -> Result<RecordBatch, ArrowError> {
        if !columns.iter().any(|&column| self.changes(column)) {
            return Ok(batch);
        }
        let converted = |(&column, values): (&usize, &ArrayRef)| match &self.marked[column] {
            Some(marked) => convert(values, marked, self.schema.field(column).data_type()),
            None => Ok(Arc::clone(values)),
        };
        let values =
            columns.iter().zip(batch.columns()).map(converted).collect::<Result<_, _>>()?;
        RecordBatch::try_new(Arc::new(self.schema.project(columns)?), values)
    }
}

fn convert(values: &ArrayRef, marked: &Field, target: &DataType) -> Result<ArrayRef, ArrowError> {
    if let Some(extension) = Extension::of(marked) {
        return Ok(extension.convert(values));
    } else if marked.data_type() == target {
        return Ok(Arc::clone(values));
    }
    let within = children(marked.data_type());
    map_children(values, target, &|at, child, target| convert(child, &within[at], target))
}
