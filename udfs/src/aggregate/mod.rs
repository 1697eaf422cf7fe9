//! The aggregate functions.
//!
//! The [`catalog`] describes each [`function`] as a [`state`] and one of the [`finalizers`].
//! [`udaf`] presents it to DataFusion. A [`call`] turns arguments into [`state_rows`], an
//! [`accumulator`] feeds those to the state, and [`evaluate`] makes the result from what it kept.
//!
//! The rest mends DataFusion's aggregates: an [`adapter`] gives any of them [`distinct`] or a window
//! [`frame`], and [`float_extreme`], [`percentile`] and [`regression`] take the place of a few.

pub(crate) mod accumulator;
pub(crate) mod adapter;
pub(crate) mod arguments;
pub(crate) mod call;
pub(crate) mod catalog;
#[cfg(test)]
mod contract;
mod distinct;
mod evaluate;
mod factory;
mod finalizers;
pub(crate) mod float_extreme;
mod frame;
pub(crate) mod function;
pub(crate) mod general;
mod grouped;
pub(crate) mod interner;
pub(crate) mod list_form;
pub(crate) mod percentile;
pub(crate) mod product;
#[cfg(test)]
mod properties;
pub(crate) mod regression;
mod state;
pub(crate) mod state_rows;
mod summary;
pub(crate) mod udaf;
