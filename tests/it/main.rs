//! The integration tests, as one binary.

#[cfg(feature = "cli")]
mod cli;
mod output;
mod output_file;
mod sql;
mod support;
