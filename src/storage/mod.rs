//! Bytes: the only place that opens, lists or replaces a file.

pub(crate) mod input;
pub(crate) mod listing;
pub(crate) mod output_file;

pub use output_file::OutputFile;
