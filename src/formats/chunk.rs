//! Cutting a stream of batches into chunks of bounded size.
//!
//! Where a chunk ends depends only on the values in its rows, and not on how they were batched. So
//! a format whose bytes depend on its chunks is still the same at any thread count or batch size.

use std::io;

use arrow::array::RecordBatch;

use super::values::convert::compact;
use super::values::sizes::row_sizes;

/// A slice keeps all of its batch in memory, so more of them than this are copied into one.
const MAX_SLICES: usize = 32;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Size {
    pub rows: usize,
    /// As [`row_sizes`] counts them.
    pub bytes: usize,
}

impl Size {
    pub fn reaches(self, limit: Self) -> bool {
        self.rows >= limit.rows || self.bytes >= limit.bytes
    }
}

/// The rows of a batch that are in no chunk yet.
pub(crate) struct Remainder<'a> {
    batch: &'a RecordBatch,
    sizes: std::vec::IntoIter<usize>,
}

impl<'a> Remainder<'a> {
    pub fn of(batch: &'a RecordBatch) -> Self {
        Self { batch, sizes: row_sizes(batch).into_iter() }
    }

    /// The next rows, up to the one that takes `size` to `limit`. They are added to `size`.
    pub fn take(&mut self, size: &mut Size, limit: Size) -> Option<RecordBatch> {
        let (start, rows_before) = (self.batch.num_rows() - self.sizes.len(), size.rows);
        for bytes in self.sizes.by_ref() {
            *size = Size { rows: size.rows + 1, bytes: size.bytes + bytes };
            if size.reaches(limit) {
                break;
            }
        }
        (size.rows > rows_before).then(|| self.batch.slice(start, size.rows - rows_before))
    }
}

/// Neighbouring rows, from one batch or from several.
#[derive(Default)]
pub(crate) struct Chunk {
    pub slices: Vec<RecordBatch>,
    pub size: Size,
}

impl Chunk {
    /// Takes rows until it reaches `limit`, and tells whether it has.
    pub fn fill(&mut self, rows: &mut Remainder<'_>, limit: Size) -> io::Result<bool> {
        let Some(slice) = rows.take(&mut self.size, limit) else { return Ok(false) };
        self.slices.push(slice);
        if self.slices.len() > MAX_SLICES {
            self.slices = vec![compact(&self.slices).map_err(io::Error::other)?];
        }
        Ok(self.size.reaches(limit))
    }
}
