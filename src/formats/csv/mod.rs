//! CSV as Arrow. [`open`] sniffs each file (see [`delimited`]) and infers the types of its columns.
//! A scan then has a `decoder` for each part, which fills a `builder` for each column.

mod builder;
mod content;
mod decoder;
pub(crate) mod delimited;
mod file;
mod open;
mod options;
mod plain;
mod reader;
mod warnings;
pub(super) mod writer;

pub(crate) use delimited::HeadStart;
pub(crate) use file::CsvFile;
#[cfg(feature = "excel")]
pub(super) use file::{EMPTY_ROWS, lines_were, skipped_footer};
pub(crate) use open::{head_start, open, open_from};
