//! What can be wrong with delimited text.

use std::{fmt, io};

use super::MAX_ROW_BYTES;
use crate::formats::names::MAX_COLUMNS;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fault {
    pub cause: Cause,
    /// Counted from 1 in the file, or from 0 in a part whose first line is not known.
    pub line: Option<u64>,
    /// The name of the column, or its number from 1 if it has none.
    pub column: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Cause {
    Other(String),
    NotText,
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

impl Fault {
    /// The same fault, in a text that has this many more lines above it.
    pub fn below(self, lines: u64) -> Self {
        Self { line: self.line.map(|line| line + lines), ..self }
    }
}

impl From<Cause> for Fault {
    fn from(cause: Cause) -> Self {
        Self { cause, line: None, column: None }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Cause::Other(error.to_string()).into()
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const QUOTING: &str = "if quotes are ordinary characters here, set quote => ''";
        match self {
            Self::Other(why) => f.write_str(why),
            Self::NotText => {
                f.write_str("this is not CSV, JSON, Parquet or Arrow, or it is damaged")
            }
            Self::Encoding(name) => {
                write!(f, "this is not valid {name}; mend the byte, or set the option encoding")
            }
            Self::Ragged { found, expected } => write!(
                f,
                "the row has {found} field{} where the table has {expected}; \
                 mend it, or set delim, quote or skip if they were guessed wrong",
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

/// The start of a cell, quoted and safe to print.
pub fn excerpt(cell: &[u8]) -> String {
    const SHOWN: usize = 40;
    let text = String::from_utf8_lossy(&cell[..cell.len().min(4 * SHOWN + 4)]);
    match text.char_indices().nth(SHOWN) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
