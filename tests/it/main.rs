//! The integration tests, as one binary.

mod aggregates;
#[cfg(feature = "cli")]
mod cli;
#[cfg(all(feature = "cli", feature = "cluster"))]
mod cluster;
mod cookbook;
mod copy;
mod files;
mod joins;
mod layers;
mod library;
mod limits;
mod order;
mod output;
mod output_file;
mod reference;
#[cfg(all(feature = "remote", feature = "cli"))]
mod remote;
mod slt;
mod sql;
mod support;
mod windows;
