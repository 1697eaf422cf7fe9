//! Accumulators for window frames, which rows enter at one end and leave at the other.
//!
//! Each gives what the rows of the frame alone would give. None subtracts a float: once `1e20` or
//! a NaN has been added to a sum, taking it away does not bring back what the sum was.
//!
//! | accumulator | serves | cost of a row, for a frame of n |
//! |---|---|---|
//! | [`two_stacks`] | the float sums and statistics | constant, amortized |
//! | [`nth`] | `first_value`, `last_value`, `nth_value` and `any_value` | constant |
//! | [`quantile`] | `median` and `percentile_cont` | log n |
//! | [`tally`] | `mode`, `duplicates` and the other tallies | log n, and the length of the answer |
//! | [`segment_tree`] | any aggregate whose states merge, and `DISTINCT` | log n merges |
//!
//! They implement DataFusion's `Accumulator` and depend on no operator. [`choice`] finds the one for
//! a call.

pub(crate) mod choice;
pub(crate) mod interface;
mod nth;
mod quantile;
pub(crate) mod segment_tree;
mod tally;
pub(crate) mod two_stacks;
