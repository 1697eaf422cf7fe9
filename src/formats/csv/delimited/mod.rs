//! Delimited text, from bytes to values. It knows nothing of Arrow or DataFusion, which keeps it
//! quick to build for the fuzzers.
//!
//! [`detect`] guesses the `encoding` and, from the first rows, the layout (`sniff`, `header`).
//! It cuts the file into parts at row boundaries (`split`) and reads them, or a sample of them
//! (`survey`), to gather `evidence` of each column's type. A scan then reads parts as `records`,
//! which `tokenize` finds, and turns cells into values as each `column` prescribes.

mod blocks;
#[cfg(any(test, fuzzing))]
pub mod checks;
mod code_page;
mod column;
mod datetime;
mod detect;
mod dialect;
mod encoding;
mod evidence;
mod fault;
mod header;
mod number;
mod options;
mod records;
mod rows;
mod sniff;
mod split;
mod survey;
#[cfg(test)]
mod tests;
mod tokenize;
mod verdict;

use std::io::{self, Read};
use std::ops::Range;

pub use column::{Column, Kind};
pub use datetime::DateOrder;
pub use detect::{Detected, detect};
pub use dialect::Dialect;
pub use encoding::Charset;
pub use evidence::{Evidence, Numbers};
pub use fault::{Cause, Fault, excerpt};
pub use number::{Grouping, Number, Style};
pub use options::{Options, Spellings};
pub use records::{Cell, Records};
pub use sniff::Layout;
pub use verdict::decide;

/// The longest row, and so the longest field, that is read.
pub const MAX_ROW_BYTES: usize = 64 << 20;

/// The bytes of a file, unpacked but not yet decoded.
pub trait Content: Sync {
    /// As much of `range` as there is.
    fn read(&self, range: Range<u64>) -> io::Result<Box<dyn Read + Send>>;

    /// The size as stored.
    fn size(&self) -> u64;

    /// Whether it can only be read from the start.
    fn is_compressed(&self) -> bool;

    /// Up to `length` bytes from `start` on.
    fn bytes(&self, start: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(length.min(self.size() as usize));
        self.read(start..start + length as u64)?.read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}
