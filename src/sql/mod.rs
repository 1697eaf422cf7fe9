//! From text to a DataFusion logical plan.
//!
//! `parser` cuts a script into statements and parses each. The [`Planner`] then walks the syntax tree
//! from the inside out. It plans each relation of a `FROM` clause, so that it knows which columns
//! are in scope, resolves every name (`names`), binds the parameters, and only then gives the query
//! to DataFusion's planner. What DataFusion lacks or would get wrong is planned in `rewrite`. A part
//! that is planned already goes back into the syntax tree as a placeholder, which `context` resolves.

mod action;
mod context;
mod definitions;
mod environment;
mod expr;
mod names;
mod parameters;
mod parser;
mod planner;
mod prequery;
mod query;
mod relation;
mod reusable;
mod rewrite;
mod schema;
mod select;
mod statement;

pub(crate) use action::{Action, Alteration, CopyTarget};
pub(crate) use definitions::Definitions;
pub(crate) use environment::{Environment, Files, Prepared};
pub(crate) use parameters::Parameters;
pub(crate) use parser::placeholders::has_bare_placeholder;
pub use parser::split::{Statement, is_complete, split_statements};
pub(crate) use planner::Planner;
pub(crate) use prequery::Prequeries;
pub(crate) use reusable::check_syntax;
pub(crate) use rewrite::external_table::ExternalTable;
pub(crate) use rewrite::readers::READERS;
pub(crate) use rewrite::serde_fields::SerdeForms;
pub(crate) use rewrite::whole_rows::catalog::ROW_FUNCTIONS;
pub(crate) use schema::{nullable, table_schema};
