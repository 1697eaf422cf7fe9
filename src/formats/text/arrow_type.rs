//! The Arrow type that holds each [`ScalarType`].

use arrow::datatypes::{DataType, TimeUnit};

use super::scalar_type::ScalarType;
use crate::formats::widen::UTC;

pub(crate) fn data_type(kind: ScalarType) -> DataType {
    match kind {
        ScalarType::Text => DataType::Utf8View,
        ScalarType::Boolean => DataType::Boolean,
        ScalarType::Integer { bits: 8 } => DataType::Int8,
        ScalarType::Integer { bits: 16 } => DataType::Int16,
        ScalarType::Integer { bits: 32 } => DataType::Int32,
        ScalarType::Integer { .. } => DataType::Int64,
        ScalarType::Float { bits: 32 } => DataType::Float32,
        ScalarType::Float { .. } => DataType::Float64,
        ScalarType::Decimal { precision, scale } => DataType::Decimal128(precision, scale as i8),
        ScalarType::Date => DataType::Date32,
        ScalarType::Time => DataType::Time64(TimeUnit::Nanosecond),
        ScalarType::Timestamp { has_nanos, has_zone } => {
            let unit = if has_nanos { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
            DataType::Timestamp(unit, has_zone.then(|| UTC.into()))
        }
    }
}
