//! Reading a table in parallel without losing its order.
//!
//! A table is an ordered list of [`morsels`]: row groups, byte ranges, batches. Partition `p` of `n`
//! reads morsels `p`, `p + n`, …, unless they [`share`] a queue. Each morsel numbers its rows from a
//! base of its own, which leaves room for all morsels before it. So positions rise within each
//! partition, and need no first pass. [`merge`] puts the partitions together again.
//!
//! A scan's [`request`] may ask for only some rows, in three ways:
//!
//! - A `WHERE` that [`pushdown`] has moved into it.
//! - A [`dynamic`] filter. An operator makes an `Arc<DynamicFilter>`, gives it to the scan with
//!   [`ScanExec::with_dynamic_filter`] when it is planned, and sets a [`Condition`] on it as it runs.
//! - Their [`positions`]. An operator decides on a scan's keys, which [`ScanExec::project`] reads
//!   alone, and then reads the rows that won with [`ScanExec::at_positions`].
//!
//! The [`row_filter`] tests one column after another, each on the rows that are left. In Parquet the
//! other columns are decoded only then, and only in those rows: [`late`] materialisation. An
//! operator that groups rows may have their keys left [`encoded`].

mod coalesce;
#[cfg(feature = "cluster")]
mod descriptor;
mod dynamic;
mod encoded;
mod exec;
mod file_scan;
mod files;
mod foreign;
mod indexes;
mod key_set;
mod late;
mod merge;
mod morsels;
mod positions;
mod prefetch;
mod provider;
mod pushdown;
mod queue;
mod request;
mod row_filter;
mod share;
mod statistics;
#[cfg(test)]
mod tests;
mod whole;

pub(crate) use coalesce::coalesced;
#[cfg(feature = "cluster")]
pub(crate) use descriptor::{ScanDescriptor, catch_up};
pub(crate) use dynamic::{Condition, DynamicFilter};
pub(crate) use encoded::{with_decoded_keys, with_encoded_keys};
pub(crate) use exec::ScanExec;
#[cfg(feature = "cluster")]
pub(crate) use foreign::as_partitions;
pub(crate) use foreign::numbered;
pub(crate) use merge::PositionMergeExec;
pub(crate) use morsels::{Batches, Morsels};
pub(crate) use positions::Positions;
pub(crate) use pushdown::{filtering_scan, input_column};
pub(crate) use request::cannot_fail;
pub(crate) use share::sharing_morsels;
pub(crate) use statistics::statistics_of;
