//! A table of files as DataFusion sees it.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;

use super::exec::ScanExec;
use super::files::FileMorsels;
use crate::catalog::prune;
use crate::catalog::table::FileTable;
use crate::error::FileError;

#[async_trait]
impl TableProvider for FileTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.snapshot().schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let planned = self.schema();
        let snapshot = self.refresh(session.config())?;
        if snapshot.schema != planned {
            let paths = self.request().paths.join(", ");
            return Err(FileError::new(paths, "its columns have changed").outdated().into());
        }
        let columns = projection.cloned().unwrap_or_else(|| (0..planned.fields().len()).collect());
        let parts = prune::parts_to_read(&snapshot, filters, session);
        let limit = limit.filter(|_| filters.is_empty());
        let morsels = FileMorsels::new(self.clone(), snapshot, columns, parts, limit)?;
        Ok(ScanExec::plan(Arc::new(morsels), session))
    }
}
