//! What the user has said about how values are written, and the words for NULL, true and false.

use super::number::{Grouping, NumberStyle};

/// `None` leaves a spelling to be inferred.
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
    pub fn number_styles(&self) -> [NumberStyle; 2] {
        let grouping = self.grouping.unwrap_or(Grouping::Usual);
        let decimals = match (self.decimal, grouping) {
            (Some(decimal), _) => [decimal; 2],
            (None, Grouping::Given(',')) => [b'.'; 2],
            (None, Grouping::Given('.')) => [b','; 2],
            (None, _) => [b'.', b','],
        };
        decimals.map(|decimal| NumberStyle { decimal, grouping })
    }

    /// Whether a trimmed cell is NULL, in a column that is not text.
    pub fn is_null(&self, text: &[u8]) -> bool {
        text.is_empty() || (self.nulls.is_none() && is_null_marker(text))
    }
}

pub fn is_null_marker(text: &[u8]) -> bool {
    ["NA", "N/A", "NULL"].iter().any(|marker| text.eq_ignore_ascii_case(marker.as_bytes()))
}

pub fn boolean(text: &[u8]) -> Option<bool> {
    let is = |word: &str| text.eq_ignore_ascii_case(word.as_bytes());
    (is("true") || is("false")).then(|| is("true"))
}
