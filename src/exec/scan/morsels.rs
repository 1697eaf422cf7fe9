//! Morsels: the runs of rows that a table is cut into, each read by one thread.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::{Result, Statistics};
use datafusion::execution::TaskContext;
use futures::stream::BoxStream;

pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// A table, already projected and pruned, as parts that can be read independently.
pub(crate) trait Morsels: Any + Debug + Send + Sync {
    /// What `EXPLAIN` shows: the format, the files, what was pruned.
    fn describe(&self) -> String;

    /// The schema of every batch. It may have no columns.
    fn schema(&self) -> SchemaRef;

    fn count(&self) -> usize;

    /// The rows of one morsel, in order. Morsels are read in any order, and may be read again.
    fn read(&self, morsel: usize, context: &Arc<TaskContext>) -> Result<Batches>;

    /// A morsel's share of the work, in bytes where known, for the progress bar.
    fn weight(&self, _morsel: usize) -> u64 {
        1
    }

    /// How many rows a morsel has at most, if that is certain. Positions are smaller for it.
    fn most_rows(&self, _morsel: usize) -> Option<usize> {
        None
    }

    /// Statistics of all morsels together. The planner answers `count(*)` from exact ones.
    fn statistics(&self) -> Statistics {
        Statistics::new_unknown(&self.schema())
    }
}
