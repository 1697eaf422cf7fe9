//! What a planned statement asks the engine to do.

use std::sync::Arc;

use datafusion::common::TableReference;
use datafusion::datasource::TableProvider;
use datafusion::logical_expr::LogicalPlan;

pub(crate) use crate::exec::copy::CopyTarget;

pub(crate) enum Action {
    /// A query, or one of DataFusion's other statements.
    Plan(LogicalPlan),
    Copy(LogicalPlan, Box<CopyTarget>),
    /// Makes a view, or a table that reads a file.
    Register(TableReference, Arc<dyn TableProvider>),
    /// Puts the rows of a query in place of those of a table in memory.
    Replace(Arc<dyn TableProvider>, LogicalPlan),
    Nothing,
}
