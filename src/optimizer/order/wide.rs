//! The rows of a table with very many columns, in order.
//!
//! DataFusion looks up each column of a projection among all others, in every pass over the plan.
//! For 10,000 columns, the projection that drops the position would take seconds. So here the table
//! sorts by the position and drops it itself, which gives the same physical plan.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::{ProjectionExec, ProjectionExpr};
use datafusion::physical_plan::sorts::sort::SortExec;

use super::keys::HIDDEN;
use crate::exec::scan;

/// Up to this many columns take DataFusion a few milliseconds.
pub(crate) const FEW_COLUMNS: usize = 200;

/// Whether `plan` is only some or all of the rows of such a table.
pub(super) fn is_wide_table(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Limit(limit) => is_wide_table(&limit.input),
        LogicalPlan::SubqueryAlias(alias) => is_wide_table(&alias.input),
        LogicalPlan::TableScan(scan) => {
            scan.projected_schema.fields().len() > FEW_COLUMNS
                && scan.filters.is_empty()
                && source_as_provider(&scan.source).is_ok_and(|it| it.get_logical_plan().is_none())
        }
        _ => false,
    }
}

pub(super) fn in_order(plan: LogicalPlan) -> Result<LogicalPlan> {
    let ordered = plan.transform_up(|node| {
        let LogicalPlan::TableScan(mut scan) = node else { return Ok(Transformed::no(node)) };
        scan.source = provider_as_source(Arc::new(InOrder(source_as_provider(&scan.source)?)));
        Ok(Transformed::yes(LogicalPlan::TableScan(scan)))
    });
    Ok(ordered?.data)
}

#[derive(Debug)]
struct InOrder(Arc<dyn TableProvider>);

#[async_trait]
impl TableProvider for InOrder {
    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    fn table_type(&self) -> TableType {
        self.0.table_type()
    }

    /// The limit is not passed on: a table may meet it with any of its rows.
    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let rows = self.0.scan(session, projection, &[], None).await?;
        let (schema, position) =
            (rows.schema(), Arc::new(Field::new(HIDDEN, DataType::UInt64, false)));
        let key = Arc::new(Column::new(HIDDEN, schema.fields().len()));
        let order = [PhysicalSortExpr::new_default(key).nulls_last()];
        let sorted = SortExec::new(order.into(), scan::numbered(rows, &position, &[], session)?);
        let columns = schema.fields().iter().enumerate().map(|(at, field)| ProjectionExpr {
            expr: Arc::new(Column::new(field.name(), at)),
            alias: field.name().clone(),
        });
        Ok(Arc::new(ProjectionExec::try_new(columns, Arc::new(sorted))?))
    }
}
