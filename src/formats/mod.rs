//! File formats, each with its reader and its writer, and the formats that are only for display.
//!
//! A [`reader::Reader`] is one opened file. A [`Writer`] turns record batches into one [`Format`] as
//! they arrive, through that format's [`encoder::Encoder`].

mod chunk;
pub(crate) mod csv;
mod display;
pub(crate) mod encoder;
#[cfg(feature = "excel")]
pub(crate) mod excel;
mod extension;
pub(crate) mod input_format;
pub(crate) mod ipc;
pub(crate) mod json;
pub(crate) mod named_options;
pub(crate) mod names;
pub(crate) mod nested;
mod output_format;
pub(crate) mod parquet;
pub(crate) mod reader;
mod row_encoder;
pub(crate) mod selection;
pub(crate) mod text;
pub(crate) mod values;
pub(crate) mod widen;
mod write_options;
mod writer;

pub use output_format::Format;
pub use values::printable::printable;
pub use write_options::WriteOptions;
pub use writer::Writer;
pub(crate) use writer::writer_memory;
