//! Rust values as parameters.

use std::time::{Duration, SystemTime};

use arrow::array::Array;
use arrow::datatypes::{DataType, i256};
use chrono::{DateTime, FixedOffset, Local, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Utc};
use datafusion::common::ScalarValue;
use serde::Serialize;
use uuid::Uuid;

use super::misfit::{Misfit, Result};
use super::table::{Layout, TableBuilder};

/// A parameter's value.
///
/// Numbers, text, booleans, `Uuid` and the dates and durations of std and chrono convert to it, and
/// so do references, slices, arrays, `Vec`s and `Option`s of them, and any DataFusion
/// [`ScalarValue`]. [`Value::of`] takes every other type.
#[derive(Debug, Clone, PartialEq)]
pub struct Value(
    /// Or why SQL cannot hold it, which the query reports when it is run.
    pub(in crate::engine) std::result::Result<ScalarValue, String>,
);

impl Value {
    /// SQL's NULL. `None` converts to it.
    pub const NULL: Self = Self(Ok(ScalarValue::Null));

    /// Any value that serde can write, with the kind of type that it would have in a table.
    ///
    /// ```
    /// let engine = tallyql::Engine::new()?;
    /// let day = jiff::civil::date(2024, 2, 28);
    /// let query = engine.query("SELECT $day + 1").param("day", tallyql::Value::of(&day));
    /// assert_eq!(query.run()?.one::<String>()?, "2024-02-29");
    /// # Ok::<(), tallyql::Error>(())
    /// ```
    pub fn of<T: Serialize + ?Sized>(value: &T) -> Self {
        let array = TableBuilder::of_values([value])
            .and_then(|values| values.allowing_untyped().finish_values());
        Self(array.and_then(|array| scalar(&array)).map_err(|misfit| misfit.to_string()))
    }

    /// A BLOB. A `Vec<u8>` or a `&[u8]` by itself is a list of numbers.
    pub fn bytes(bytes: impl Into<Vec<u8>>) -> Self {
        ScalarValue::Binary(Some(bytes.into())).into()
    }

    /// The fields of a struct by name, or the parts of a tuple by number from 1.
    pub(in crate::engine) fn fields<T>(values: &T) -> Result<Vec<(String, ScalarValue)>>
    where
        T: Serialize + ?Sized,
    {
        let mut builder = TableBuilder::of_rows([values])?.allowing_untyped();
        let (layout, batch) = (builder.layout(), builder.finish(|_, _| None)?);
        let name = |at: usize| match layout {
            Layout::Named => batch.schema_ref().field(at).name().clone(),
            Layout::Positional => (at + 1).to_string(),
        };
        batch.columns().iter().enumerate().map(|(at, it)| Ok((name(at), scalar(it)?))).collect()
    }
}

/// The only value of `array`, typed as a literal would be. A `usize` is a BIGINT, as functions want
/// their counts, a decimal leaves room for arithmetic, and an enum is its name.
fn scalar(array: &dyn Array) -> Result<ScalarValue> {
    let value = ScalarValue::try_from_array(array, 0).map_err(Misfit::from)?;
    let (digits, scale) = match value {
        _ if value.is_null() => return Ok(ScalarValue::Null),
        ScalarValue::UInt64(Some(count)) if let Ok(count) = i64::try_from(count) => {
            return Ok(count.into());
        }
        ScalarValue::Dictionary(_, name) => return Ok(*name),
        ScalarValue::Decimal128(Some(digits), _, scale) => (i256::from_i128(digits), scale),
        ScalarValue::Decimal256(Some(digits), _, scale) => (digits, scale),
        _ => return Ok(value),
    };
    // In steps, so that a prepared query needs few plans.
    let needed = digits.to_string().trim_start_matches('-').len().max(scale as usize);
    match [18, 38].into_iter().find(|precision| needed <= usize::from(*precision)) {
        Some(precision) => Ok(value.cast_to(&DataType::Decimal128(precision, scale))?),
        None => Ok(value),
    }
}

/// The conversions of the references to these types and of their collections.
macro_rules! with_collections {
    ($($source:ty),*) => {$(
        impl From<&$source> for Value {
            fn from(value: &$source) -> Self {
                Clone::clone(value).into()
            }
        }

        impl From<&Option<$source>> for Value {
            fn from(value: &Option<$source>) -> Self {
                value.as_ref().into()
            }
        }

        impl From<&[$source]> for Value {
            fn from(values: &[$source]) -> Self {
                Self::of(values)
            }
        }

        impl From<Vec<$source>> for Value {
            fn from(values: Vec<$source>) -> Self {
                Self::of(&values)
            }
        }

        impl From<&Vec<$source>> for Value {
            fn from(values: &Vec<$source>) -> Self {
                Self::of(values)
            }
        }

        impl<const N: usize> From<[$source; N]> for Value {
            fn from(values: [$source; N]) -> Self {
                Self::of(&values[..])
            }
        }

        impl<const N: usize> From<&[$source; N]> for Value {
            fn from(values: &[$source; N]) -> Self {
                Self::of(&values[..])
            }
        }
    )*};
}

macro_rules! value_from {
    ($convert:expr; $($source:ty),*) => {
        $(impl From<$source> for Value {
            fn from(value: $source) -> Self {
                $convert(value)
            }
        })*
        with_collections!($($source),*);
    };
}

fn direct(value: impl Into<ScalarValue>) -> Value {
    Value(Ok(value.into()))
}

fn serialized(value: impl Serialize) -> Value {
    Value::of(&value)
}

value_from!(direct; bool, i8, i16, i32, i64, u8, u16, u32, u64, f32, f64, &str, String);
value_from!(serialized; isize, usize, i128, u128, Uuid, Duration, SystemTime, TimeDelta);
value_from!(serialized; NaiveDate, NaiveTime, NaiveDateTime);
value_from!(serialized; DateTime<Utc>, DateTime<FixedOffset>, DateTime<Local>);

impl From<ScalarValue> for Value {
    fn from(value: ScalarValue) -> Self {
        direct(value)
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::NULL, Into::into)
    }
}
