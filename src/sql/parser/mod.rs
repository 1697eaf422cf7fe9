//! From text to a syntax tree, within limits on its size.

pub(super) mod chains;
pub(super) mod copy;
pub(super) mod definition;
pub(super) mod dialect;
pub(super) mod limits;
pub(super) mod lower;
pub(super) mod parse;
pub(super) mod placeholders;
pub(super) mod split;
pub(super) mod tree;
pub(super) mod unsupported;
pub(super) use lower::json_arrow::JSON_ARROW;
