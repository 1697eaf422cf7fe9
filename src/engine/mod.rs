//! The public face of the library.
//!
//! An [`Engine`] owns a DataFusion session and the threads that work for it. [`Query::run`] hands
//! the text to those threads, where `sql` parses and plans each statement and `execute` carries it
//! out. Batches come back through a channel, so the caller needs no runtime of any kind.

mod budget;
mod builder;
mod closure;
mod cluster;
mod copy;
mod execute;
mod extend;
mod functions;
mod instance;
mod job;
mod keys;
mod listing;
mod lookup;
mod per_table;
mod plan_cache;
mod prepared;
mod query;
mod results;
mod rows;
mod session;
mod set;
mod settings;
mod tables;
mod tentative;
mod values;

pub use builder::EngineBuilder;
#[cfg(feature = "cluster")]
pub(crate) use cluster::Cluster;
pub use extend::extend_session;
pub use instance::Engine;
pub use listing::{FunctionInfo, FunctionKind, TableInfo};
pub use prepared::PreparedQuery;
pub use query::Query;
pub use results::{BatchReader, BatchStream};
pub use values::Value;
