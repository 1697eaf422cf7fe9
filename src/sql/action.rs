//! What a planned statement asks the engine to do.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::common::TableReference;
use datafusion::datasource::TableProvider;
use datafusion::logical_expr::LogicalPlan;

pub(crate) enum Action {
    /// A query, or one of DataFusion's other statements.
    Plan(LogicalPlan),
    Copy(LogicalPlan, CopyTarget),
    /// Makes a view, or a table that reads a file.
    Register(TableReference, Arc<dyn TableProvider>),
    /// Puts the rows of a query in place of those of a table in memory.
    Replace(Arc<dyn TableProvider>, LogicalPlan),
    Nothing,
}

/// Where and how a `COPY` writes.
#[derive(Debug)]
pub(crate) struct CopyTarget {
    pub path: String,
    pub partition_by: Vec<String>,
    /// In lower case and without the prefix `format.`. `STORED AS` is the option `format`.
    pub options: BTreeMap<String, String>,
}
