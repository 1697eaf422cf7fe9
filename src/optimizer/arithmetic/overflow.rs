//! The error for a result that does not fit.

use arrow::datatypes::DataType;
use datafusion::common::DataFusionError;

use crate::error::{Error, ErrorKind};

pub(super) fn overflow(what: impl std::fmt::Display, data_type: &DataType) -> DataFusionError {
    let advice = match data_type {
        DataType::UInt8 | DataType::UInt16 | DataType::UInt32 | DataType::UInt64 => {
            "it has no sign, so cast to BIGINT or DECIMAL(38, 0)"
        }
        DataType::Int64 => "cast to DECIMAL(38, 0) or DOUBLE",
        DataType::Float32 => "keep it a DOUBLE",
        small if small.is_integer() => "cast to BIGINT",
        _ => "cast to a wider DECIMAL or to DOUBLE",
    };
    let message = format!("overflow: {what} does not fit in {data_type}; {advice}");
    Error::new(ErrorKind::Overflow, message).into()
}
