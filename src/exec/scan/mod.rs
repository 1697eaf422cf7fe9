//! Reading a table in parallel without losing its order.
//!
//! A table is an ordered list of [`Pieces`]: row groups, byte ranges, batches. Partition `p` of `n`
//! reads pieces `p`, `p + n`, …, unless they [`share`] a queue. Each piece numbers its rows from a
//! base of its own, which leaves room for all pieces before it. So positions rise within each
//! partition, and need no first pass.

#[cfg(feature = "cluster")]
mod descriptor;
mod exec;
mod files;
mod foreign;
mod provider;
mod share;

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::{Result, Statistics};
use datafusion::execution::TaskContext;
use futures::stream::BoxStream;

#[cfg(feature = "cluster")]
pub(crate) use descriptor::{Recipe, catch_up};
pub(crate) use exec::ScanExec;
#[cfg(feature = "cluster")]
pub(crate) use foreign::as_partitions;
pub(crate) use foreign::numbered;
pub(crate) use share::sharing_pieces;

pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// A table, already projected and pruned, as parts that can be read independently.
pub(crate) trait Pieces: Any + Debug + Send + Sync {
    /// What `EXPLAIN` shows: the format, the files, what was pruned.
    fn describe(&self) -> String;

    /// The schema of every batch. It may have no columns.
    fn schema(&self) -> SchemaRef;

    fn count(&self) -> usize;

    /// The rows of one piece, in order. Pieces are read in any order, and may be read again.
    fn read(&self, piece: usize, context: &Arc<TaskContext>) -> Result<Batches>;

    /// A piece's share of the work, in bytes where known, for the progress bar.
    fn weight(&self, _piece: usize) -> u64 {
        1
    }

    /// How many rows a piece has at most, if that is certain. Positions are smaller for it.
    fn most_rows(&self, _piece: usize) -> Option<usize> {
        None
    }

    /// Statistics of all pieces together. The planner answers `count(*)` from exact ones.
    fn statistics(&self) -> Statistics {
        Statistics::new_unknown(&self.schema())
    }
}
