//! The names of columns and of their types.

use arrow::datatypes::Fields;

pub(crate) use crate::error::type_name::{item_type, type_name, value_type};
use crate::formats::names::number_repeats;

/// The fields' names, a repeated one becoming `name_1`, for formats that find values by name.
pub(crate) fn unique_names(fields: &Fields) -> Vec<String> {
    let names: Vec<_> = fields.iter().map(|field| field.name()).collect();
    number_repeats(&names, |_| String::new())
}
