//! An embedded SQL engine for singles, ties, firsts and lists, with answers in file order.
//!
//! Start at [`Engine`]: register tables, run SQL, and take the result as Arrow batches or as serde
//! structs. [`extend_session`] adds the same functions to a DataFusion session of your own.
//!
//! ```
//! let engine = tallyql::Engine::new()?;
//! let sql = "SELECT kind, min_all(item, stock) FROM 'queries/data/widgets.csv' GROUP BY kind";
//! let lowest: Vec<(String, Vec<String>)> = engine.query(sql).run()?.rows()?;
//! assert_eq!(lowest[0], ("fastener".into(), vec!["washer".into(), "clip".into()]));
//! # Ok::<(), tallyql::Error>(())
//! ```

mod catalog;
#[cfg(feature = "cluster")]
mod cluster;
mod engine;
mod error;
mod exec;
mod formats;
mod optimizer;
mod runtime;
mod sql;
mod storage;

pub use tallyql_udfs::expr_fn;
pub use {arrow, datafusion};

#[cfg(feature = "cluster")]
pub use cluster::{Executor, ExecutorBuilder, Scheduler};
pub use engine::{
    BatchReader, BatchStream, Engine, EngineBuilder, FunctionInfo, FunctionKind, PreparedQuery,
    Query, TableInfo, Value, extend_session,
};
pub use error::{Error, ErrorKind, Result, SqlPlace, Warning, sql_type_name, without_secrets};
pub use formats::{Format, WriteOptions, Writer, printable};
pub use runtime::QueryHandle;
pub use sql::{Statement, is_complete, split_statements};
pub use storage::OutputFile;

/// The manual's example runs as a test.
#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct Manual;
