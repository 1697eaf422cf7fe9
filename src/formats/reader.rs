//! What each format provides.

use std::fmt::Debug;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::SchemaRef;
use datafusion::common::ColumnStatistics;
use datafusion::common::stats::Precision;

use crate::error::FileResult;
use crate::error::Warning;
use crate::runtime::Report;

/// Rows that are very long come in shorter batches, of about this size.
pub(crate) const BATCH_BYTES: usize = 8 << 20;

/// One opened file.
pub(crate) trait Reader: Debug + Send + Sync {
    fn schema(&self) -> SchemaRef;

    /// Its parts, in order. They do not depend on the number of threads.
    fn parts(&self) -> Vec<Part>;

    fn read(self: Arc<Self>, part: usize, wanted: Wanted) -> FileResult<Box<dyn Decoder>>;

    /// What a column may hold in each part. Rows are skipped on its word, so it must be certain.
    fn bounds(&self, _column: usize) -> Option<Bounds> {
        None
    }

    /// Estimates for these columns over the whole file, for the planner.
    fn statistics(&self, _columns: &[usize]) -> Option<Vec<ColumnStatistics>> {
        None
    }

    /// What opening it has shown that the user should know.
    fn warning(&self) -> Option<Warning> {
        None
    }

    /// Whether it was opened on a sample, so that a failure may be down to a wrong guess.
    fn is_sampled(&self) -> bool {
        false
    }
}

/// A run of rows that can be read on its own.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Part {
    pub bytes: u64,
    pub rows: Precision<usize>,
}

/// What a scan wants of a part.
#[derive(Debug, Clone)]
pub(crate) struct Wanted {
    /// Indices into the file's schema, rising.
    pub columns: Vec<usize>,
    pub batch_size: usize,
    pub report: Arc<Report>,
}

/// The rows of one part.
pub(crate) trait Decoder: Send {
    fn next_batch(&mut self) -> FileResult<Option<RecordBatch>>;

    /// The bytes that it holds between batches.
    fn memory(&self) -> usize;
}

/// One value for each part, NULL where it is not known.
pub(crate) struct Bounds {
    pub least: ArrayRef,
    pub greatest: ArrayRef,
    pub nulls: ArrayRef,
}
