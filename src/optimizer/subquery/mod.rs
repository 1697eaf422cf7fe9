//! Subqueries as joins, after Neumann and Kemper's "Unnesting Arbitrary Queries".
//!
//! The SQL planner leaves each subquery in the plan as a [`SubqueryCall`]: a function of the outer
//! columns that it reads. The rule (`rule`) replaces each call by columns that it joins to the outer
//! rows (`outer`), with SQL's three-valued logic for `IN`, `ANY` and `ALL` (`quantified`).
//!
//! A correlated subquery becomes one side of a join in one of two ways:
//!
//! - `pull_up`: the conditions in its `WHERE` that read outer columns become the join's conditions.
//! - `domain`: otherwise it is computed for all distinct outer values at once, which are carried
//!   through each of its operators as extra columns.
//!
//! DataFusion's own rules do only the first, for few forms, and lose NULLs on the way.

mod call;
mod correlated;
mod domain;
mod grouping;
mod lateral;
mod on;
mod outer;
mod pull_up;
mod quantified;
mod rule;
mod scalar;

pub(crate) use call::{Kind, SubqueryCall};
pub(crate) use correlated::outer_references;
pub(crate) use lateral::lateral_join;
pub(super) use rule::Decorrelate;
pub(super) use scalar::hidden_function;
