//! NULLs in and around lists and structs.
//!
//! - Arrow lets a NULL struct hold any values, and DataFusion shows them as its fields.
//! - DataFusion takes a NULL inside a list or a struct as the least value in some places and the
//!   greatest in others. It is the greatest everywhere, as it is outside them.
//! - DataFusion finds NULL in common between two lists, and turns `array_has` of a list that is
//!   written out into `IN`, which is NULL where the list has one.
//! - `array_has_any` and `array_has_all` overlook a NULL list if its batch has no elements at all.
//! - It turns a list into text for any function that takes text.

mod functions;
mod rules;
mod top_n;

pub(super) use functions::hidden_function;
pub(super) use rules::{NestedValues, NoListsAsText};
pub(super) use top_n::NestedTopN;
