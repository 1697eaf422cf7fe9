//! Stopping a query promptly.
//!
//! Dropping a query's tasks stops them where they next yield. DataFusion yields as it reads input,
//! which a join or an `unnest` can turn into minutes of work. So every operator checks after each
//! batch, whatever its kind (`operator`). Two kinds can work for long between batches, and check
//! as they go: joins (`join`) and window frames (`window`).

mod join;
mod operator;
mod window;

pub(crate) use operator::with_checks;
pub(crate) use window::with_window_checks;
pub(super) use window::without_checks;
