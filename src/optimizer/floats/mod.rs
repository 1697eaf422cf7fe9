//! One rule for floats: `-0.0` equals `0.0`, and all NaNs are one value, greater than any number.
//!
//! Arrow orders floats by their bits. `-0.0` is then less than `0.0`, and a NaN with its sign bit
//! set, which is what x86 makes of `inf - inf`, is less than any number. DataFusion mends the zeros
//! in some operators and the NaNs in none.
//!
//! So wherever floats are compared, hashed or sorted, these rules pass them through a function that
//! makes them [`canonical`], on which Arrow's order is the right one. Of the values that a query
//! shows, only the keys of groups pass through it. [`grouping`] serves `GROUP BY`, `DISTINCT` and the [`aggregates`], and
//! [`comparisons`] everything else.

mod aggregates;
mod canonical;
mod comparisons;
mod grouping;
mod scalar_functions;

pub(crate) use aggregates::hidden_aggregate;
pub(crate) use canonical::hidden_function;
pub(super) use comparisons::{FloatComparisons, compare_canonically};
pub(super) use grouping::FloatGrouping;
