//! An embedded SQL engine for singles, ties, firsts and lists, with answers in file order.

mod aggregate;
mod arithmetic;
mod engine;
mod error;
mod order;
mod output;
mod report;
mod scan;
mod source;
mod sql;

pub use tallyql_udfs::expr_fn;
pub use {arrow, datafusion};

pub use engine::{
    BatchReader, BatchStream, Engine, EngineBuilder, FunctionInfo, FunctionKind, Query,
    QueryHandle, TableInfo, Value, extend_session,
};
pub use error::{Error, ErrorKind, Result, SqlPlace};
pub use output::{Format, OutputFile, WriteOptions, Writer, printable};
pub use report::Warning;
pub use sql::{Statement, is_complete, split_statements};
