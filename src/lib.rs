//! An embedded SQL engine for singles, ties, firsts and lists, with answers in file order.

mod aggregate;
mod engine;
mod error;
mod order;
mod output;
mod report;
mod scan;
mod source;
mod sql;

pub use error::{Error, Result};
pub use output::{Format, OutputFile, WriteOptions, Writer, printable};
pub use report::Warning;
