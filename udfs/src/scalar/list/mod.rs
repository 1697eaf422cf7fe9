//! Functions of list values.

pub(crate) mod array_form;
