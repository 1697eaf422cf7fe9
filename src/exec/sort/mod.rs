//! `ORDER BY` on every core, within the memory limit.
//!
//! 1. Each thread cuts its input into chunks that fit the cache, and sorts each into a *run*. Only
//!    the keys are sorted (`keys`), and then each column is gathered once.
//! 2. When memory is short, a thread merges its runs into a longer one on disk (`runs`).
//! 3. Samples of all runs give *splitters*, which cut the order into ranges of about one size
//!    (`ranges`). Each range is a slice of every run, and is sorted by whichever thread is free.
//!
//! Rows with equal keys stay in the order of their partitions, and within one in the order they came.

mod exec;
mod keys;
mod layout;
mod ranges;
mod runs;

pub(crate) use exec::ParallelSortExec;
pub(super) use keys::{KeySorter, is_sortable, sortable};
pub(super) use runs::sorted;
