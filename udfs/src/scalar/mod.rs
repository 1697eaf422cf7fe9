//! The scalar functions, in a folder or a file for each family.

pub(crate) mod general;
pub(crate) mod json;
pub(crate) mod list;
pub(crate) mod map;
pub(crate) mod number;
pub(crate) mod overloads;
pub(crate) mod structs;
pub(crate) mod text;
pub(crate) mod time;
