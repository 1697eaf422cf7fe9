//! The aggregate functions.
//!
//! The [`catalog`] describes each [`function`] as a [`state`] and one of the [`finalizers`].
//! [`udaf`] presents it to DataFusion. A [`call`] turns arguments into [`state_rows`], an
//! [`accumulator`] feeds those to the state, and [`evaluate`] makes the result from what it kept.

pub(crate) mod accumulator;
pub(crate) mod call;
pub(crate) mod catalog;
mod evaluate;
mod finalizers;
pub(crate) mod function;
mod grouped;
pub(crate) mod interner;
pub(crate) mod list_form;
pub(crate) mod product;
#[cfg(test)]
mod properties;
mod state;
pub(crate) mod state_rows;
pub(crate) mod udaf;
