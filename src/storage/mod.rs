//! Bytes: the only place that opens, lists, tests for or replaces a file.
//!
//! [`listing`] turns paths, folders and globs into [`input::Input`]s, each one version of one file.
//! A reader gets at its bytes through a [`range::RangeReader`], which also unpacks it.
//!
//! An [`OutputFile`] or an [`output_folder::OutputFolder`] is written under a hidden name, and takes
//! the place of its target only when all went well.
//!
//! A URL stands wherever a path does. `remote` has the requests behind it.

mod access;
pub(crate) mod address;
pub(crate) mod any_folder;
mod compress;
pub(crate) mod compression;
mod decompress;
#[cfg(feature = "delta")]
pub(crate) mod delta;
pub(crate) mod input;
pub(crate) mod listing;
pub(crate) mod output_file;
pub(crate) mod output_folder;
mod part_name;
pub(crate) mod probe;
pub(crate) mod range;
#[cfg(feature = "remote")]
mod remote;
#[cfg(feature = "remote")]
mod remote_folder;
#[cfg(feature = "remote")]
mod remote_listing;
pub(crate) mod selection;
pub(crate) mod spool;
mod table_format;
mod target;
pub(crate) mod temporary;
mod version;
mod walk;

pub use output_file::OutputFile;
