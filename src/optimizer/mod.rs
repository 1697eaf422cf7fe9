//! The rules that we add to DataFusion's. `rules` lists them in the order in which they run.

mod aggregate_call;
mod aggregate_clauses;
mod arithmetic;
mod bucketed_aggregate;
mod calls;
pub(crate) mod dependencies;
mod distinct_statistics;
pub(crate) mod enums;
mod expressions;
mod filter_pushdown;
mod floats;
mod grouping_sets;
#[cfg_attr(not(feature = "cluster"), expect(dead_code))]
mod hidden;
mod joins;
mod kernel;
pub(crate) mod list_aggregate;
mod nested;
mod null_safe_join;
mod order;
mod outer_join_constants;
mod parallel_sort;
mod patterns;
pub(crate) mod plans;
mod rules;
pub(crate) mod sample;
mod scans;
pub(crate) mod shared_ctes;
mod short_circuit;
mod simplifier_guard;
mod sort_keys;
pub(crate) mod subquery;
pub(crate) mod text_slice;
pub(crate) mod time;
pub(crate) mod types;
mod union_order;
mod volatile;
mod wide_plans;
mod window_filter;
mod windows;

#[cfg(feature = "cluster")]
pub(crate) use bucketed_aggregate::BucketedAggregate;
#[cfg(feature = "cluster")]
pub(crate) use hidden::{hidden_aggregate, hidden_function, hidden_window};
pub(crate) use order::FEW_COLUMNS;
pub(crate) use patterns::{matches_glob, with_backslash_escape, with_standard_patterns};
pub(crate) use rules::{Host, install};
pub(crate) use volatile::is_volatile;
