//! One of a table's files, and where it has each of the table's columns.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::common::stats::Precision;

use crate::error::{FileResult, guarded};
use crate::formats::reader::{Part, Reader, Wanted};
use crate::runtime::parallel;
use crate::storage::input::Input;

/// Rows that are only counted take no memory, so their batches can be long.
const COUNTING_BATCH_ROWS: usize = 1 << 16;

#[derive(Debug, Clone)]
pub(crate) struct OpenFile {
    pub input: Input,
    pub reader: Arc<dyn Reader>,
    pub parts: Vec<Part>,
    /// One for each of the table's columns.
    pub origins: Vec<Origin>,
}

/// Where a file has the values of one of the table's columns.
#[derive(Debug, Clone)]
pub(crate) enum Origin {
    Column(usize),
    /// In its path or a Delta log, or nowhere, which is NULL.
    Constant(Box<ScalarValue>),
    /// They count its rows from 0. This has the number of each part's first row.
    RowNumber(Arc<[i64]>),
}

impl Origin {
    pub fn constant(value: ScalarValue) -> Self {
        Self::Constant(Box::new(value))
    }
}

impl OpenFile {
    pub(super) fn new(input: Input, reader: Arc<dyn Reader>, origins: Vec<Origin>) -> Self {
        Self { input, parts: reader.parts(), reader, origins }
    }

    /// This reads any part but the last whose rows were only estimated.
    pub(super) fn row_numbers(&self, threads: usize) -> FileResult<Origin> {
        let earlier: Vec<_> = (0..self.parts.len().saturating_sub(1)).collect();
        let threads = if self.reader.is_sampled() { threads } else { 1 };
        let count = |&part: &usize| guarded(&self.input.name, || self.count_rows(part));
        let mut firsts = vec![0];
        for rows in parallel::map(&earlier, threads, count) {
            firsts.push(firsts[firsts.len() - 1] + rows? as i64);
        }
        Ok(Origin::RowNumber(firsts.into()))
    }

    fn count_rows(&self, part: usize) -> FileResult<usize> {
        if let Precision::Exact(rows) = self.parts[part].rows {
            return Ok(rows);
        }
        let (file, batch_size) = (self.input.open()?, COUNTING_BATCH_ROWS);
        let wanted = Wanted { columns: vec![], file, batch_size, report: Arc::default() };
        let mut decoder = Arc::clone(&self.reader).read(part, wanted)?;
        let batches = std::iter::from_fn(|| decoder.next_batch().transpose());
        batches.map(|batch| Ok(batch?.num_rows())).sum()
    }
}
