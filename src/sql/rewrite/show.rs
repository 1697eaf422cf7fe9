//! `SHOW TABLES`.

use datafusion::common::Result;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, col, lit};

/// DataFusion lists its own views too, in no steady order.
pub(in crate::sql) fn users_tables(all_tables: LogicalPlan) -> Result<LogicalPlan> {
    LogicalPlanBuilder::from(all_tables)
        .filter(col("table_schema").not_eq(lit("information_schema")))?
        .sort_by(["table_catalog", "table_schema", "table_name"].map(col))?
        .build()
}
