//! Rust values on their way in and out: parameters, and rows as serde structs.

use arrow::array::RecordBatch;
use arrow::datatypes::FieldRef;
use datafusion::common::ScalarValue;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_arrow::schema::{SchemaLike, TracingOptions};

use crate::error::{Error, ErrorKind, Result};

/// A parameter's value: text, a number, a boolean, an `Option` or `Vec` of those, or any
/// DataFusion [`ScalarValue`].
#[derive(Debug, Clone, PartialEq)]
pub struct Value(pub(super) ScalarValue);

impl Value {
    /// SQL's NULL. `None` converts to it.
    pub const NULL: Self = Self(ScalarValue::Null);
}

macro_rules! value_from {
    ($($source:ty),*) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self(value.into())
            }
        }

        impl From<Vec<$source>> for Value {
            fn from(values: Vec<$source>) -> Self {
                let element = ScalarValue::from(<$source>::default()).data_type();
                let values: Vec<_> = values.into_iter().map(ScalarValue::from).collect();
                Self(ScalarValue::List(ScalarValue::new_list_nullable(&values, &element)))
            }
        }
    )*};
}

value_from!(bool, i8, i16, i32, i64, u8, u16, u32, u64, f32, f64, &str, String);

impl From<&String> for Value {
    fn from(value: &String) -> Self {
        value.as_str().into()
    }
}

impl From<ScalarValue> for Value {
    fn from(value: ScalarValue) -> Self {
        Self(value)
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::NULL, Into::into)
    }
}

pub(super) fn rows_to_batch<'de, T: Serialize + Deserialize<'de>>(
    rows: &[T],
) -> Result<RecordBatch> {
    let options = TracingOptions::default()
        .enums_without_data_as_strings(true)
        .strings_as_large_utf8(false)
        .sequence_as_large_list(false);
    // The rows cannot tell the type of a field that is always `None`, nor the type that of a date.
    Vec::<FieldRef>::from_samples(rows, options.clone())
        .or_else(|_| Vec::from_type::<T>(options.clone()))
        .or_else(|_| Vec::from_samples(rows, options.allow_null_fields(true)))
        .and_then(|fields| serde_arrow::to_record_batch(&fields, &rows))
        .map_err(|cause| conversion("the rows cannot become a table", &cause))
}

pub(super) fn batch_to_rows<T: DeserializeOwned>(batch: &RecordBatch) -> Result<Vec<T>> {
    serde_arrow::from_record_batch(batch).map_err(|cause| {
        conversion(&format!("the result does not fit {}", std::any::type_name::<T>()), &cause)
    })
}

fn conversion(what: &str, cause: &serde_arrow::Error) -> Error {
    Error::new(
        ErrorKind::Usage,
        format!("{what}: {}", cause.to_string().trim_start_matches("Error: ")),
    )
}
