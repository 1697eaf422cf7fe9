//! Reading a table in parallel without losing its order.
//!
//! A table is an ordered list of [`morsels`]: row groups, byte ranges, batches. Partition `p` of `n`
//! reads morsels `p`, `p + n`, …, unless they [`share`] a queue. Each morsel numbers its rows from a
//! base of its own, which leaves room for all morsels before it. So positions rise within each
//! partition, and need no first pass.

#[cfg(feature = "cluster")]
mod descriptor;
mod exec;
mod files;
mod foreign;
mod morsels;
mod provider;
mod queue;
mod share;

#[cfg(feature = "cluster")]
pub(crate) use descriptor::{ScanDescriptor, catch_up};
#[cfg(feature = "cluster")]
pub(crate) use exec::ScanExec;
#[cfg(feature = "cluster")]
pub(crate) use foreign::as_partitions;
pub(crate) use foreign::numbered;
#[cfg(feature = "cluster")]
pub(crate) use morsels::{Batches, Morsels};
pub(crate) use share::sharing_morsels;
