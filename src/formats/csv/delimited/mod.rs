//! Delimited text, from bytes to cells. It knows nothing of Arrow or DataFusion, which keeps it
//! quick to build for the fuzzers.
//!
//! The `sniffer` guesses the encoding and, from the first rows, the `layout`: `dialect_detection`
//! looks for a `table` in each dialect, with its `title` and `header`, and then for a `footer`;
//! `ambiguity` names what remains in doubt. The sniffer cuts the file into parts at row boundaries
//! (`split`), and the `profiler` reads them, or a sample of them, for type inference. A scan then
//! reads each part as `records`, whose fields `tokenize` finds and `row_index` checks.

mod ambiguity;
#[cfg(any(test, fuzzing))]
pub mod checks;
mod content;
mod dialect;
mod dialect_detection;
mod error;
mod footer;
mod head;
mod head_start;
mod header;
mod layout;
mod options;
mod profiler;
mod records;
mod row_index;
mod sample;
mod simd;
mod sniffer;
mod split;
mod table;
#[cfg(test)]
mod tests;
mod title;
mod tokenize;
mod tokens;

pub use content::Content;
#[cfg(fuzzing)]
pub use dialect::Dialect;
pub use error::{Cause, CsvError};
pub use head_start::{HeadStart, head_start};
pub use layout::{CsvLayout, Footer};
pub use options::SniffOptions;
pub use records::Records;
#[cfg(any(fuzzing, feature = "excel"))]
pub use sniffer::sniff;
pub use sniffer::{Sniffed, find_footer, sniff_from};
