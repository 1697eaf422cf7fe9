//! What each format provides to the catalog, which opens files, and to the scan, which reads them.

use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::SchemaRef;
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, Result, ScalarValue, plan_err};

use super::selection::{Encoded, Selection};
use super::text::options;
use crate::error::{FileResult, Warning, guarded};
use crate::runtime::{Report, parallel};
use crate::storage::input::Input;
use crate::storage::range::RangeReader;

/// Rows that are very long come in shorter batches, of about this size, so that a few batches for
/// each thread fit a small memory limit.
pub(crate) const BATCH_BYTES: usize = 8 << 20;

/// How the names of the entries that we put in a file's metadata begin.
pub(crate) const OWN_METADATA: &str = "tallyql.";

/// How to go about opening a table's files.
#[derive(Clone, Copy)]
pub(crate) struct Opening<'a> {
    /// The format's own options. Those that concern any table of files have been taken out.
    pub options: &'a [(String, ScalarValue)],
    pub threads: usize,
    pub report: &'a Report,
    /// Read even big files whole, since a sample has proved wrong.
    pub thorough: bool,
}

impl Opening<'_> {
    /// Opens the files in parallel. The error is that of the first one that fails.
    pub fn each<R: Send>(
        &self,
        inputs: &[Input],
        open: impl Fn(&Input) -> FileResult<R> + Sync,
    ) -> FileResult<Vec<R>> {
        let open = |input: &Input| guarded(&input.name, || open(input));
        parallel::map(inputs, self.threads, open).into_iter().collect()
    }
}

/// The value of an option that is on or off.
pub(crate) fn flag(name: &str, value: &ScalarValue) -> Result<bool> {
    options::flag(value).or_else(|why| plan_err!("the option {name} {why}"))
}

/// One opened file.
pub(crate) trait Reader: Debug + Send + Sync {
    fn schema(&self) -> SchemaRef;

    /// Its parts, in order. They do not depend on the number of threads.
    fn parts(&self) -> Vec<Part>;

    /// The stored bytes that hold these columns of a part. The scan fetches them before it calls
    /// [`read`](Self::read), so that decoding never waits for a network.
    fn byte_ranges(&self, _part: usize, _columns: &[usize]) -> Vec<Range<u64>> {
        std::iter::once(0..u64::MAX).collect()
    }

    fn read(self: Arc<Self>, part: usize, wanted: Wanted) -> FileResult<Box<dyn Decoder>>;

    /// The same file, if it can pass over rows without decoding them.
    fn selective(self: Arc<Self>) -> Option<Arc<dyn SelectiveReader>> {
        None
    }

    /// What a column may hold in each part. Parts are skipped on these, so they must be certain.
    fn bounds(&self, _column: usize) -> Option<Bounds> {
        None
    }

    /// Estimates for these columns over the whole file, for the planner.
    fn statistics(&self, _columns: &[usize]) -> Option<Vec<ColumnStatistics>> {
        None
    }

    /// An entry of the file's metadata whose name begins with [`OWN_METADATA`].
    fn metadata(&self, _name: &str) -> Option<&str> {
        None
    }

    /// The names of all the sheets, if the file is a workbook.
    fn sheets(&self) -> &[String] {
        &[]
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
    /// Indices into the file's schema, in ascending order.
    pub columns: Vec<usize>,
    /// The file, with its [`byte_ranges`](Reader::byte_ranges) fetched.
    pub file: RangeReader,
    pub batch_size: usize,
    pub report: Arc<Report>,
}

/// The rows of one part.
pub(crate) trait Decoder: Send {
    fn next_batch(&mut self) -> FileResult<Option<RecordBatch>>;

    /// The bytes that it holds between batches.
    fn memory(&self) -> usize;

    /// The bytes that one of its batches holds.
    fn memory_of(&self, batch: &RecordBatch) -> usize {
        batch.get_array_memory_size()
    }
}

/// One value for each part, NULL where it is not known.
#[derive(Debug)]
pub(crate) struct Bounds {
    pub min: ArrayRef,
    pub max: ArrayRef,
    pub null_count: ArrayRef,
}

/// A file of which some rows can be read without the others.
pub(crate) trait SelectiveReader: Send + Sync {
    /// The most rows of these columns that a batch should have.
    fn longest_batch(&self, part: usize, columns: &[usize]) -> usize;

    fn select(
        self: Arc<Self>,
        part: usize,
        wanted: Wanted,
    ) -> FileResult<Box<dyn SelectiveDecoder>>;

    /// The stored bytes of a column's index, to be fetched. There are none if it has none of use.
    fn index_ranges(&self, part: usize, column: usize, index: Index) -> Vec<Range<u64>>;

    /// False only if the column's Bloom filter has none of `values`.
    fn may_contain(
        &self,
        part: usize,
        column: usize,
        values: &[ScalarValue],
        file: &RangeReader,
    ) -> bool;

    fn page_bounds(&self, part: usize, column: usize, file: &RangeReader) -> Option<PageBounds>;
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Index {
    BloomFilter,
    Pages,
}

/// What a column may hold in each of its pages.
pub(crate) struct PageBounds {
    /// Those of the part that the page has, which may be none.
    pub rows: Vec<Range<usize>>,
    /// Of the whole page, as its bounds are.
    pub row_counts: ArrayRef,
    pub bounds: Bounds,
}

/// Reads a part's batches in order, any of which may be left out.
pub(crate) trait SelectiveDecoder: Send {
    fn read(&mut self, rows: &Selection) -> FileResult<Vec<ArrayRef>>;

    /// As [`read`](Self::read), for a decoder of one column.
    fn read_encoded(&mut self, rows: &Selection) -> FileResult<Encoded>;

    /// The bytes that it holds between batches.
    fn memory(&self) -> usize;
}
