//! What a planned statement asks the engine to do.

use std::sync::Arc;

use datafusion::common::{Constraints, TableReference};
use datafusion::datasource::TableProvider;
use datafusion::logical_expr::{Expr, LogicalPlan};

use super::definitions::Redefinition;
pub(crate) use crate::exec::copy::CopyTarget;

pub(crate) enum Action {
    /// A query, or one of DataFusion's other statements.
    Plan(LogicalPlan),
    Copy(LogicalPlan, Box<CopyTarget>),
    /// Makes a view, or a table that reads a file.
    Register(TableReference, Arc<dyn TableProvider>),
    /// Puts the rows of a query in place of those of a table in memory.
    Replace(Arc<dyn TableProvider>, LogicalPlan),
    Alter(Box<Alteration>),
    /// Gives the table or view that has the first name the second.
    Rename(TableReference, TableReference),
    Define(Redefinition),
    Nothing,
}

/// Puts a table in memory with other columns in place of `table`.
pub(crate) struct Alteration {
    pub name: TableReference,
    pub table: Arc<dyn TableProvider>,
    pub rows: LogicalPlan,
    /// For each column of `rows`.
    pub rules: Vec<ColumnRules>,
    pub constraints: Constraints,
}

pub(crate) struct ColumnRules {
    pub is_nullable: bool,
    pub default: Option<Expr>,
}
