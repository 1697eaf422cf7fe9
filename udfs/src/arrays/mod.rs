//! Kernels over Arrow arrays, which aggregate and scalar functions share.

pub(crate) mod canonical;
pub(crate) mod code;
pub(crate) mod formulas;
pub(crate) mod json_field;
pub(crate) mod key;
pub(crate) mod lists;
pub(crate) mod memory;
pub(crate) mod order;
pub(crate) mod quantiles;
pub(crate) mod selection;
pub(crate) mod sort;
pub(crate) mod sortedness;
pub(crate) mod span_text;
pub(crate) mod tallies;
pub(crate) mod view;
pub(crate) mod words;
