//! The states behind DataFusion's accumulator interfaces.

mod backlog;
mod reducer;
mod single;

pub use reducer::Reducer;
pub(crate) use reducer::state_type;
pub(crate) use single::Single;
