//! Rows in as few bytes as they need, for their stay in a bucket.
//!
//! Fresh memory costs more than anything that is done with it, and most columns hold numbers that
//! lie close together. So each number is stored as its distance from a base, in a *field* of just
//! enough bits. Whether a value is NULL and how long a text is are fields too. A row's fields share
//! *lanes* of up to 64 bits. A [`Packed`] has its rows' lanes one after another, and then its texts.

mod arena;
mod layout;
mod read;
mod write;

use std::mem::discriminant;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use bytes::Bytes;
use tallyql_udfs::internal::HEAD;

use self::layout::Layout;
pub(super) use self::read::unpack;
pub(super) use self::write::Packer;

/// Words and the heads of texts are read and written whole, and may reach this far beyond the end.
const SLACK: usize = HEAD;

pub(super) struct Packed {
    layout: Arc<Layout>,
    rows: usize,
    bytes: Bytes,
    /// The columns that are neither words nor text.
    whole: Vec<ArrayRef>,
}

impl Packed {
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
        let mut forms = self.layout.columns.iter().zip(&other.layout.columns);
        self.layout.schema == other.layout.schema
            && forms.all(|(a, b)| discriminant(a) == discriminant(b))
    }
}

#[cfg(test)]
mod tests;
