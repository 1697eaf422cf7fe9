//! What every writer does with Arrow values: measuring them, converting them, and turning them into text.

pub(crate) mod column;
pub(crate) mod convert;
mod far_times;
pub(crate) mod names;
pub(crate) mod notation;
pub(crate) mod printable;
pub(super) mod scalars;
pub(super) mod sizes;
mod zoned;
