//! The rules that we add to DataFusion's. `rules` lists them in the order in which they run.

pub(crate) mod arithmetic;
mod bucketed_aggregate;
#[cfg_attr(not(feature = "cluster"), expect(dead_code))]
mod hidden;
mod order;
mod rules;
mod sort_keys;
pub(crate) mod time;
pub(crate) mod types;

#[cfg(feature = "cluster")]
pub(crate) use bucketed_aggregate::BucketedAggregate;
#[cfg(feature = "cluster")]
pub(crate) use hidden::{hidden_aggregate, hidden_function};
pub(crate) use rules::{Host, install};
