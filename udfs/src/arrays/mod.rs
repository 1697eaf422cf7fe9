//! Kernels over Arrow arrays, which aggregate and scalar functions share.

pub(crate) mod canonical;
pub(crate) mod code;
pub(crate) mod key;
pub(crate) mod memory;
pub(crate) mod selection;
pub(crate) mod sort;
pub(crate) mod sortedness;
pub(crate) mod view;
pub(crate) mod words;
