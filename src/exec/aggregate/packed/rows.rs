//! One bucket's rows of one block.

use std::mem::discriminant;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use bytes::Bytes;
use tallyql_udfs::internal::HEAD;

use super::layout::BitLayout;

/// Words and the heads of texts are read and written whole, and may reach this far beyond the end.
pub(super) const SLACK: usize = HEAD;

pub(in crate::exec::aggregate) struct PackedRows {
    pub(super) layout: Arc<BitLayout>,
    pub(super) rows: usize,
    pub(super) bytes: Bytes,
    /// The columns that are neither words nor text.
    pub(super) whole: Vec<ArrayRef>,
}

impl PackedRows {
    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn size(&self) -> usize {
        let whole = self.whole.iter().map(|column| column.get_array_memory_size());
        size_of::<Self>() + self.bytes.len() + whole.sum::<usize>()
    }

    /// Stops sharing memory with other buckets' rows, so that it is freed when those go.
    pub fn detach(&mut self) {
        self.bytes = Bytes::copy_from_slice(&self.bytes);
    }

    /// Whether the two can be unpacked into one batch.
    pub fn is_like(&self, other: &Self) -> bool {
        let mut encodings = self.layout.columns.iter().zip(&other.layout.columns);
        self.layout.schema == other.layout.schema
            && encodings.all(|(a, b)| discriminant(a) == discriminant(b))
    }
}
