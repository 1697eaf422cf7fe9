//! Arrow IPC, in the file format and the stream format.

mod messages;
mod reader;
pub(super) mod schema;
pub(super) mod writer;

pub(crate) use reader::open;
