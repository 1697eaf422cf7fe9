//! One bucket's rows of one block.

use std::mem::discriminant;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::Schema;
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

/// All that it takes to read packed rows, but for their bytes.
pub(in crate::exec::aggregate) struct PackedShape {
    layout: Arc<BitLayout>,
    rows: usize,
    bytes: usize,
}

impl PackedShape {
    /// The rows, whose bytes are cut from the front of these.
    pub fn take_from(self, bytes: &mut Bytes) -> PackedRows {
        let bytes = bytes.split_to(self.bytes);
        PackedRows { layout: self.layout, rows: self.rows, bytes, whole: vec![] }
    }
}

impl PackedRows {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// None if some columns are not in the bytes.
    pub fn shape(&self) -> Option<PackedShape> {
        let (layout, bytes) = (Arc::clone(&self.layout), self.bytes.len());
        self.whole.is_empty().then_some(PackedShape { layout, rows: self.rows, bytes })
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn schema(&self) -> &Schema {
        &self.layout.schema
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
