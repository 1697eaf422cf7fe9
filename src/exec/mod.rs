//! Physical operators. The rules that put them into a plan are in `optimizer`.

pub(crate) mod aggregate;
pub(crate) mod cancellation;
pub(crate) mod copy;
pub(crate) mod filtered;
pub(crate) mod grouping_sets;
pub(crate) mod join;
pub(crate) mod scan;
pub(crate) mod shared_rows;
pub(crate) mod sort;
mod spawn;
mod store;
pub(crate) mod window;
pub(crate) mod window_filter;
