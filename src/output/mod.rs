//! Results as bytes. A [`Writer`] turns record batches into one [`Format`] as they arrive, and an
//! [`OutputFile`] puts those bytes in place of a file once they are all there.

mod bar;
mod cell;
mod column;
mod delimited;
mod file;
mod fit;
mod format;
mod json;
mod line;
mod markdown;
mod names;
mod notation;
mod options;
mod parquet;
mod printable;
mod table;
mod writer;

pub(crate) use file::Compression;
pub use file::OutputFile;
pub use format::Format;
pub use options::WriteOptions;
pub use printable::printable;
pub use writer::Writer;
