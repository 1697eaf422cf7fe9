//! What can be wrong with delimited text.

use std::{fmt, io};

use crate::formats::names::MAX_COLUMNS;
use crate::formats::text::cell::MAX_ROW_BYTES;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CsvError {
    pub cause: Cause,
    /// Counted from 1 in the file, or from 0 in a part whose first line is not known.
    pub line: Option<u64>,
    /// The name of the column, or its number from 1 if it has none.
    pub column: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Cause {
    Other(String),
    /// Bytes that mean nothing in the encoding of this name.
    Encoding(&'static str),
    Ragged {
        found: usize,
        expected: usize,
    },
    OpenQuote,
    StrayQuote,
    LongRow,
    TooManyColumns,
    /// The guesses at where two parts begin contradict each other.
    Split,
}

impl CsvError {
    /// The same error, in a text that has this many more lines above it.
    pub fn below(self, lines: u64) -> Self {
        Self { line: self.line.map(|line| line + lines), ..self }
    }
}

impl From<Cause> for CsvError {
    fn from(cause: Cause) -> Self {
        Self { cause, line: None, column: None }
    }
}

impl From<io::Error> for CsvError {
    fn from(error: io::Error) -> Self {
        Cause::Other(error.to_string()).into()
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const QUOTING: &str = "if quotes are ordinary characters here, set quote => ''";
        match self {
            Self::Other(why) => f.write_str(why),
            Self::Encoding(name) => {
                write!(f, "this is not valid {name}; mend the byte, or set the option encoding")
            }
            Self::Ragged { found, expected } => write!(
                f,
                "the row has {found} field{} where the table has {expected}; \
                 mend it, set null_padding to pad short rows or ignore_errors to drop such rows, \
                 or set delim, quote or skip if they were guessed wrong",
                if *found == 1 { "" } else { "s" }
            ),
            Self::OpenQuote => write!(f, "a quote is never closed; {QUOTING}"),
            Self::StrayQuote => {
                write!(f, "a quoted field goes on after its closing quote; {QUOTING}")
            }
            Self::LongRow => write!(
                f,
                "the row is longer than {} MiB, the limit on a row or a field; is a quote left open?",
                MAX_ROW_BYTES >> 20
            ),
            Self::TooManyColumns => write!(f, "the row exceeds the limit of {MAX_COLUMNS} columns"),
            Self::Split => f.write_str("a very long quoted field was taken for rows"),
        }
    }
}
