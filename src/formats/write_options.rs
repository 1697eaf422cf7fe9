//! What can be chosen about a result's layout.

use super::Format;

/// A [`Format`] and its settings. A setting that means nothing to the format is ignored.
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct WriteOptions {
    pub(crate) format: Format,
    pub(crate) header: bool,
    pub(crate) delimiter: Option<char>,
    pub(crate) escape_formulas: bool,
    pub(crate) terminal: bool,
    pub(crate) color: bool,
    pub(crate) width: Option<usize>,
    pub(crate) max_rows: Option<usize>,
}

impl WriteOptions {
    /// The format with a header, no colour and no limits.
    pub fn new(format: Format) -> Self {
        Self {
            format,
            header: true,
            delimiter: None,
            escape_formulas: false,
            terminal: false,
            color: false,
            width: None,
            max_rows: None,
        }
    }

    /// Whether CSV, TSV, Markdown and a table begin with the columns' names.
    pub fn header(self, header: bool) -> Self {
        Self { header, ..self }
    }

    /// Separates the fields of CSV or TSV with another ASCII character.
    pub fn delimiter(self, delimiter: char) -> Self {
        Self { delimiter: Some(delimiter), ..self }
    }

    /// Whether CSV and TSV put `'` before text that a spreadsheet would run as a formula.
    pub fn escape_formulas(self, escape_formulas: bool) -> Self {
        Self { escape_formulas, ..self }
    }

    /// Whether the bytes go to a terminal. CSV and TSV then spell out control characters, as the
    /// other text formats always do, and Parquet is refused.
    pub fn terminal(self, terminal: bool) -> Self {
        Self { terminal, ..self }
    }

    /// Whether a table is styled with ANSI escape sequences.
    pub fn color(self, color: bool) -> Self {
        Self { color, ..self }
    }

    /// The number of terminal columns that a table or bar chart must fit.
    pub fn width(self, width: Option<usize>) -> Self {
        Self { width, ..self }
    }

    /// The most rows that a table or bar chart shows. It still counts them all.
    pub fn max_rows(self, max_rows: Option<usize>) -> Self {
        Self { max_rows, ..self }
    }
}
