//! The parts of a plan that computes subtotals from the partial states of the finest groups.
//!
//! A first aggregate gives each of those groups its [`states`]. [`expand`] repeats each group for
//! every grouping set, and a second aggregate merges the states. So only the first reads every row.

mod expand;
mod states;

pub(crate) use expand::ExpandExec;
pub(crate) use states::{has_small_state, merging_states, with_state_as_result};
