//! Functions of list values.

pub(crate) mod array_form;
mod definitions;
mod lambda;
pub(crate) mod numeric;
pub(crate) mod pick;
mod reduce;

pub(crate) use self::definitions::{AGGREGATE, FAMILY, REPEAT, ZIP};
