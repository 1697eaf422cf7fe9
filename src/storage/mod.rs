//! Bytes: the only place that opens, lists, tests for or replaces a file.
//!
//! [`listing`] turns paths, folders and globs into [`input::Input`]s, each one version of one file.
//! A reader gets at its bytes through a [`range::RangeReader`], which also unpacks gzip and zstd.

mod decompress;
pub(crate) mod input;
pub(crate) mod listing;
pub(crate) mod output_file;
pub(crate) mod probe;
pub(crate) mod range;
pub(crate) mod spool;
mod version;

pub use output_file::OutputFile;
