//! `FROM duplicates(t, key)` and its family, which ask an aggregate's question of a table's rows.
//!
//! [`catalog`] describes each function, [`arguments`] reads a call, and [`plan`] writes it as a filter
//! on a window or as a `GROUP BY`. So a call runs just as the longer phrasing would.

mod arguments;
pub(crate) mod catalog;
mod plan;
