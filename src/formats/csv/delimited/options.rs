//! What the user has settled, so that it is not guessed.

use super::Charset;
use super::number::{Grouping, Style};

/// `None` leaves a thing to be detected. Of a character, `Some(None)` says that there is none.
#[derive(Debug, Clone, Default)]
pub struct Options {
    pub delimiter: Option<Option<u8>>,
    pub quote: Option<Option<u8>>,
    pub escape: Option<Option<u8>>,
    pub header: Option<bool>,
    pub skip: Option<u64>,
    pub skip_empty: Option<bool>,
    pub charset: Option<Charset>,
    /// Whether unnamed columns at the end count even though they start out empty.
    pub keep_trailing: bool,
    pub all_text: bool,
    pub spellings: Spellings,
    pub sizes: Sizes,
}

/// How values are written.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Spellings {
    pub decimal: Option<u8>,
    pub grouping: Option<Grouping>,
    pub date_format: Option<String>,
    /// NULL in any column. They take the place of `NA`, `N/A` and `NULL`.
    pub nulls: Option<Vec<String>>,
}

impl Spellings {
    /// The two ways in which a number may be meant. They are the same if options leave only one.
    pub fn number_styles(&self) -> [Style; 2] {
        let grouping = self.grouping.unwrap_or(Grouping::Usual);
        let decimals = match (self.decimal, grouping) {
            (Some(decimal), _) => [decimal; 2],
            (None, Grouping::Given(',')) => [b'.'; 2],
            (None, Grouping::Given('.')) => [b','; 2],
            (None, _) => [b'.', b','],
        };
        decimals.map(|decimal| Style { decimal, grouping })
    }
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
