//! What the user has settled, so that it is not guessed.

use crate::formats::text::encoding::Charset;
use crate::formats::text::spellings::Spellings;

/// `None` leaves a thing to be detected. Of a character, `Some(None)` says that there is none.
#[derive(Debug, Clone, Default)]
pub struct SniffOptions {
    pub delimiter: Option<Option<u8>>,
    pub quote: Option<Option<u8>>,
    pub escape: Option<Option<u8>>,
    pub comment: Option<Option<u8>>,
    /// What ends a row in place of a line break.
    pub terminator: Option<u8>,
    pub header: Option<bool>,
    pub skip: Option<u64>,
    pub skip_empty: Option<bool>,
    pub skip_footer: Option<bool>,
    pub null_padding: bool,
    pub ignore_errors: bool,
    /// Whether nothing at all is guessed about the dialect, not even a `sep=` line.
    pub is_exact: bool,
    /// The names of the first columns.
    pub names: Vec<String>,
    /// How many columns there are or, with `null_padding`, at least are.
    pub width: Option<usize>,
    pub min_width: usize,
    /// The fewest rows to sample at the start of a big file.
    pub sample_rows: u64,
    pub charset: Option<Charset>,
    /// Whether unnamed columns at the end count even though they start out empty.
    pub keep_trailing: bool,
    pub all_text: bool,
    pub spellings: Spellings,
    pub sizes: Sizes,
}

/// Sizes in bytes. Tests shrink them, so that small files take the paths of big ones.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sizes {
    /// A file up to this size is read whole before its types are decided.
    pub whole: u64,
    /// What one thread reads at a stretch.
    pub part: u64,
    /// What is read and tokenized at once. With its index, it should stay in a core's own cache.
    pub chunk: usize,
    /// What is read at each place where a big file is sampled or cut.
    pub probe: usize,
}

impl Default for Sizes {
    fn default() -> Self {
        Self { whole: 64 << 20, part: 4 << 20, chunk: 128 << 10, probe: 16 << 10 }
    }
}
