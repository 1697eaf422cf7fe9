//! The integration tests, as one binary.

#[cfg(feature = "cli")]
mod cli;
mod output;
mod output_file;
mod order;
mod reference;
mod slt;
mod sql;
mod support;
