//! The operator that keeps rows by their rank in a group, or by its size, without sorting them.
//!
//! `QUALIFY row_number() OVER (PARTITION BY customer ORDER BY day DESC) = 1` needs only `customer`
//! and `day` to find its rows. So the operator decides on those, and fetches whole rows last.
//!
//! 1. Each row becomes its group's key and an [`entry`]: a few words that sort as the row does, and
//!    end in its id. In the [`partial_phase`], each thread drops the entries that its own [`state`]
//!    shows to have lost, and sends the rest to [`buckets`] by key. These spill if they must.
//! 2. The [`final_phase`] decides on each bucket alone, and marks the winners' ids in a [`row_set`].
//! 3. The winners come out in the order in which they went in. A table that is cheap to read twice
//!    is scanned again, at just their positions. Of any other input, each row that could still win
//!    when it came has been kept in a [`spool`].
//!
//! Groups are always told apart by their whole keys. [`screening`] only spares that for lone rows.

mod buckets;
mod decide;
mod entry;
mod exec;
mod filter;
mod final_phase;
mod partial_phase;
pub(crate) mod pipeline;
mod ranked;
mod row_set;
mod run;
mod screening;
mod spool;
mod state;

pub(crate) use exec::{Passes, WindowFilterExec};
pub(crate) use filter::{Condition, Ranking, WindowFilter};
