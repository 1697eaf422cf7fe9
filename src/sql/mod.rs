//! From text to a DataFusion logical plan.
//!
//! `split` cuts a script into statements. `parse` checks one against `limits` and parses it in our
//! `dialect`. The [`Planner`] then walks it from the inside out: it plans each relation of a `FROM`
//! clause, so that it knows the columns in `scope`, spells every name as its table does, binds the
//! parameters, and only then gives the query to DataFusion's planner. What DataFusion lacks
//! (`LIMIT BY`, `WITH TIES`) is added to the resulting plan by `picks`. A part that is planned
//! already goes back into the syntax tree as a stand-in, which `context` resolves.

mod chains;
mod change;
mod columns;
mod context;
mod copy;
mod dialect;
mod expr;
mod join;
mod limits;
mod names;
mod parameters;
mod parse;
mod picks;
mod planner;
mod query;
mod readers;
mod relation;
mod scalar;
mod scope;
mod shorthand;
mod spelling;
mod split;
mod statement;
mod stored;
mod summarize;
mod tree;
mod wildcard;
mod windows;

pub(crate) use copy::CopyTarget;
pub(crate) use parameters::Parameters;
pub(crate) use planner::{Environment, Planner};
pub(crate) use readers::{Files, READERS};
pub use split::{Statement, is_complete, split_statements};
pub(crate) use statement::{Action, nullable, table_schema};
pub(crate) use stored::Prepared;
