//! The integration tests, as one binary.

#[cfg(feature = "cli")]
mod cli;
mod cookbook;
mod files;
mod library;
mod limits;
mod order;
mod output;
mod output_file;
mod reference;
mod slt;
mod sql;
mod support;
