//! What the user has said about how values are written, and the words for NULL, true and false.

use super::datetime::Formats;
use super::number::{Grouping, NumberStyle};

/// `None` leaves a spelling to be inferred.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Spellings {
    pub decimal: Option<u8>,
    pub grouping: Option<Grouping>,
    pub formats: Formats,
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

/// Whether a trimmed cell is a usual mark for no value, such as `-`, `none` or `#DIV/0!`. Unlike
/// `NA` these are not read as NULL, as they may also mean zero, or something else.
pub fn is_placeholder(text: &[u8]) -> bool {
    const WORDS: &str = "none|nil|nat|nd|n.a.|n.a|n.d.|n/d|k.a.|<na>|\\n|(null)|(none)|(blank)|\
                         missing|unknown|undefined|no data|not available|not applicable|tbd|\
                         #n/a|#div/0!|#value!|#ref!|#num!|#name?|#null!";
    // The longest of the words.
    const MAX_BYTES: usize = 14;
    if text.len() > MAX_BYTES || text.last().is_none_or(u8::is_ascii_digit) {
        return false;
    }
    let is_mark =
        |mark| matches!(mark, '-' | '–' | '—' | '−' | '.' | '…' | '?' | '*' | '_' | '/' | ':');
    str::from_utf8(text).is_ok_and(|text| text.chars().all(is_mark))
        || WORDS.split('|').any(|word| text.eq_ignore_ascii_case(word.as_bytes()))
}

pub fn boolean(text: &[u8]) -> Option<bool> {
    let is = |word: &str| text.eq_ignore_ascii_case(word.as_bytes());
    (is("true") || is("false")).then(|| is("true"))
}
