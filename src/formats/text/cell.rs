//! One value's text, and rows of them.

use std::ops::Range;

/// The longest row, and so the longest value, that is read. It bounds the memory that a quote or a
/// bracket left open can take.
pub const MAX_ROW_BYTES: usize = 64 << 20;

/// The value of a field. It is valid UTF-8, and empty for NULL.
#[derive(Debug, Clone, Copy)]
pub struct Cell<'a> {
    /// The value, and then [`Cell::SLACK`] bytes that are no part of it.
    padded: &'a [u8],
}

impl<'a> Cell<'a> {
    /// The size of one vector load, which may then start at any value without a bounds check.
    pub const SLACK: usize = 32;

    /// `bytes` must go on for [`Cell::SLACK`] bytes after the value.
    #[inline]
    pub fn within(bytes: &'a [u8], start: usize, length: usize) -> Self {
        Self { padded: &bytes[start..start + length + Self::SLACK] }
    }

    /// A part of the value.
    #[inline]
    pub fn slice(self, range: Range<usize>) -> Self {
        Self::within(self.padded, range.start, range.len())
    }

    #[inline]
    pub fn text(self) -> &'a [u8] {
        &self.padded[..self.padded.len() - Self::SLACK]
    }

    /// A fixed number of bytes from the value's start on, which is quicker to load than the value.
    #[inline]
    pub fn prefix(self) -> &'a [u8; Cell::SLACK] {
        self.padded.first_chunk().unwrap_or(&[0; Cell::SLACK])
    }
}

/// The cells of some consecutive rows.
pub trait Cells {
    fn rows(&self) -> usize;

    /// Calls `visit` with a column's cell in each of `rows` until it returns false, and returns that
    /// row.
    fn visit(
        &self,
        column: usize,
        rows: Range<usize>,
        visit: impl FnMut(Cell) -> bool,
    ) -> Option<usize>;
}

/// The start of a cell, quoted and safe to print.
pub fn excerpt(cell: &[u8]) -> String {
    // Enough characters to recognize a value by, in a message of one line.
    const SHOWN: usize = 40;
    let text = String::from_utf8_lossy(&cell[..cell.len().min(4 * SHOWN + 4)]);
    match text.char_indices().nth(SHOWN) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
