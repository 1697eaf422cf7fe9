//! Morsels: the runs of rows that a table is cut into, each read by one thread.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::{Result, Statistics};
use datafusion::execution::TaskContext;
use futures::StreamExt;
use futures::stream::BoxStream;

use super::request::MorselRequest;
use crate::formats::reader::Bounds;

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

    /// As [`read`](Self::read), with only these columns, which are in ascending order.
    fn read_columns(
        &self,
        morsel: usize,
        columns: &[usize],
        context: &Arc<TaskContext>,
    ) -> Result<Batches> {
        let columns = columns.to_vec();
        Ok(self.read(morsel, context)?.map(move |batch| Ok(batch?.project(&columns)?)).boxed())
    }

    /// Whether [`read_selected`](Self::read_selected) is of use.
    fn skips_values(&self) -> bool {
        false
    }

    /// What is asked for of a morsel, if the rest need not be decoded.
    fn read_selected(&self, _: usize, _: &MorselRequest, _: &Arc<TaskContext>) -> Option<Batches> {
        None
    }

    fn is_cheap_to_read_twice(&self) -> bool {
        false
    }

    /// Whether a morsel stops at the rows that a `LIMIT` can take.
    fn has_limit(&self) -> bool {
        false
    }

    /// What a column may hold in each morsel.
    fn bounds(&self, _column: usize) -> Option<Bounds> {
        None
    }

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
