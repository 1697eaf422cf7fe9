//! The result of sniffing a file's first rows.

use super::dialect::Dialect;
use super::error::{Cause, CsvError};
use super::options::Sizes;
use crate::formats::text::encoding::Charset;
use crate::formats::text::spellings::Spellings;

/// All that it takes to read a file's rows.
#[derive(Debug, Clone, PartialEq)]
pub struct CsvLayout {
    pub charset: Charset,
    pub dialect: Dialect,
    pub names: Vec<String>,
    pub has_header: bool,
    /// How many empty fields a row may have after its last column.
    pub trailing: usize,
    pub skip_empty: bool,
    /// The lines above the header or, without one, above the first row.
    pub skip: u64,
    /// Whether some of those were guessed to be a title.
    pub has_title: bool,
    /// The lines, and the decoded bytes, before the first row.
    pub preamble_lines: u64,
    pub preamble_bytes: u64,
    pub spellings: Spellings,
    pub sizes: Sizes,
}

impl CsvLayout {
    pub fn error(&self, cause: Cause, line: u64, field: Option<usize>) -> CsvError {
        let name =
            |field| self.names.get(field).cloned().unwrap_or_else(|| format!("{}", field + 1));
        CsvError { cause, line: Some(line), column: field.map(name) }
    }
}
