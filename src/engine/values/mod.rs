//! Rust values on their way into Arrow arrays and out of them, through serde.
//!
//! On the way in, the [`serializer`] appends each value to a [`column`] as serde presents it. serde
//! presents a date or a decimal as text, so those types are [`known`] by name. Where there is no
//! value to look at, the type is the [`declared`] one. The columns then become [`arrays`], which
//! [`convert`] fits to a stated type or to a table.
//!
//! On the way out, a batch is a [`source`], from which the [`deserializer`] reads one value and
//! [`row`] one row.

mod arrays;
mod column;
mod convert;
mod decimal;
mod declared;
mod deserializer;
mod known;
mod misfit;
mod parameter;
mod row;
mod serializer;
mod source;
mod table;
mod time_in;
mod time_out;
mod type_name;

pub(super) use convert::{convert, convert_columns};
pub(super) use declared::Parameters;
pub(super) use misfit::Misfit;
pub use parameter::Value;
pub(super) use row::RowReader;
pub(super) use source::find_name;
pub(super) use table::{Layout, TableBuilder};
