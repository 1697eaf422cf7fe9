//! Arrow values and names as text, for every writer.

pub(super) mod column;
pub(super) mod names;
pub(super) mod notation;
pub(super) mod printable;
