//! The scalar functions, in a folder or a file for each family.

pub(crate) mod general;
pub(crate) mod list;
pub(crate) mod number;
pub(crate) mod text;
pub(crate) mod time;
