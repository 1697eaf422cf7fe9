//! Writing a query's rows to a file or a folder, for `COPY … TO` and for `INSERT` into a folder.
//!
//! The rows come as one ordered stream. A blocking thread hands them to the format's writer, which
//! encodes them on a pool of threads and appends the bytes in order. The target changes only when
//! all went well. This is not a node of the plan, so it runs on the client of a cluster.

mod deferred;
mod folder;
mod keys;
mod run;
mod target;

pub(crate) use run::copy;
pub(crate) use target::{CopyTarget, FolderOptions};
