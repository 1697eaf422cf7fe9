//! One file for each construct that DataFusion lacks, or would plan wrongly.

pub(super) mod call_clauses;
pub(super) mod copy;
pub(super) mod cte;
pub(super) mod dml;
pub(super) mod file_columns;
pub(super) mod group_by;
pub(super) mod join;
pub(super) mod limit;
pub(super) mod list_parameter;
pub(super) mod literal;
pub(super) mod named_window;
pub(super) mod operators;
pub(super) mod order_by;
pub(super) mod parameter;
pub(super) mod pipe;
pub(super) mod readers;
pub(super) mod set_operation;
pub(super) mod slips;
pub(super) mod stored;
pub(super) mod subquery;
pub(super) mod summarize;
pub(super) mod time;
pub(super) mod types;
pub(super) mod wildcard;
