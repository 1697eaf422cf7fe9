//! A hash join that keeps the order of the rows that probe it.
//!
//! One input, the build side, is read whole into a [`table`] that all threads share. Each partition of
//! the other, the probe side, then streams past it ([`probe`]), and gives each row's matches in the
//! build side's order. So a join of a large table with a smaller one needs no sort after it.
//!
//! The [`keys`] of a row become one 64-bit word, which the [`index`] finds: in an array where the
//! words lie close together, and by hashing otherwise.
//!
//! The table does not spill. If it does not fit, the statement is planned again with merge joins.

mod exec;
mod index;
mod keys;
mod output;
mod probe;
mod spec;
mod table;

pub(crate) use exec::JoinExec;
pub(crate) use keys::is_key_type;
pub(crate) use spec::{JoinSpec, KeyFilter, Source};
