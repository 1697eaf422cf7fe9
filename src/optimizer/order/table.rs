//! Any table, with each row's position as one more column.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::{
    Expr, LogicalPlan, TableProviderFilterPushDown, TableScan, TableScanBuilder, TableType,
};
use datafusion::physical_plan::ExecutionPlan;

use super::keys::{Key, Ordered};
use super::rewrite::Rewrite;
use crate::exec::scan;

impl Rewrite {
    pub fn table(&mut self, scan: TableScan) -> Result<Ordered> {
        if self.uses_file_functions {
            return Ok(Ordered::without_keys(LogicalPlan::TableScan(scan)));
        }
        // A recursive query has to find its work table in the plan, where a scan would hide it.
        let table =
            source_as_provider(&scan.source).ok().filter(|table| !table.is::<CteWorkTable>());
        let Some(table) = table else { return self.as_rows_arrive(LogicalPlan::TableScan(scan)) };
        let name = self.hidden_name();
        let projection = scan.projection.map(|mut columns| {
            columns.push(table.schema().fields().len());
            columns
        });
        let source = provider_as_source(Arc::new(Positioned::new(table, &name)));
        let scan = TableScanBuilder::new(scan.table_name, source)
            .with_projection(projection)
            .with_filters(scan.filters)
            .with_fetch(scan.fetch)
            .build()?;
        Ok(Ordered { plan: LogicalPlan::TableScan(scan), keys: vec![Key::ascending(name)] })
    }
}

#[derive(Debug)]
struct Positioned {
    table: Arc<dyn TableProvider>,
    position: FieldRef,
    schema: SchemaRef,
}

impl Positioned {
    fn new(table: Arc<dyn TableProvider>, position: &str) -> Self {
        let position = Arc::new(Field::new(position, DataType::UInt64, false));
        let plain = table.schema();
        let fields: Vec<_> = plain.fields().iter().chain([&position]).cloned().collect();
        let schema = Arc::new(Schema::new_with_metadata(fields, plain.metadata().clone()));
        Self { table, position, schema }
    }
}

#[async_trait]
impl TableProvider for Positioned {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        self.table.table_type()
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        let mut answers = self.table.supports_filters_pushdown(filters)?;
        for (answer, filter) in answers.iter_mut().zip(filters) {
            if filter.column_refs().iter().any(|column| &column.name == self.position.name()) {
                *answer = TableProviderFilterPushDown::Unsupported;
            }
        }
        Ok(answers)
    }

    /// The limit is not passed on: a table may meet it with any of its rows.
    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let position = self.schema.fields().len() - 1;
        let mut columns = projection.cloned().unwrap_or_else(|| (0..=position).collect());
        let is_wanted = columns.pop_if(|last| *last == position).is_some();
        let plan = self.table.scan(session, Some(&columns), filters, None).await?;
        if is_wanted { scan::numbered(plan, &self.position, filters, session) } else { Ok(plan) }
    }
}
