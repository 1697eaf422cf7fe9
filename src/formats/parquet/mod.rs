//! Parquet.
//!
//! [`open`] reads each file's `footer` and chooses its columns' `types`. A part of a `file` is a row
//! group, or a slice of a very long one, and may be skipped on its `statistics`, or in part on its
//! `indexes`. A `slice` is read by our own decoder where its columns are `flat`, and by the `parquet` crate's elsewhere.

mod chunks;
mod describe;
mod file;
mod flat;
mod footer;
mod indexes;
mod reader;
mod slice;
mod statistics;
mod thrift;
mod types;
pub(super) mod writer;

pub(crate) use describe::{metadata_rows, schema_rows};
pub(crate) use file::open;
