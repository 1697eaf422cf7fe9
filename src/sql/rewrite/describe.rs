//! The table functions that take a query or a table's name: `(DESCRIBE x)` and `(SUMMARIZE x)` once they
//! are lowered, and `query_table`.

use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::functions::core::expr_fn::nullif;
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::{
    self as logical, LogicalPlan, LogicalPlanBuilder, case, cast, ident, lit,
};
use sqlparser::ast::{Expr, FunctionArg, FunctionArgExpr, Ident, ObjectName};
use sqlparser::tokenizer::Span;
use tallyql_udfs::internal::sql_name;

use super::summarize::summarize;
use crate::error::{ErrorKind, refusal};
use crate::sql::names::columns::Columns;
use crate::sql::names::relation::renamed;
use crate::sql::names::repeats::with_distinct_names;
use crate::sql::names::scope::Scope;
use crate::sql::parser::lower::describe::{DESCRIBE_ROWS, SUMMARIZE_ROWS};
use crate::sql::planner::Planner;

/// The same two with DuckDB's columns, for a query that asks for one of those.
pub(super) const DUCKDB_DESCRIBE: &str = "describe as duckdb";
pub(super) const DUCKDB_SUMMARIZE: &str = "summarize as duckdb";

impl Planner<'_> {
    /// `None` for any other `function`.
    pub(crate) fn function_of_table(
        &self,
        function: &str,
        args: &[FunctionArg],
        earlier: &Columns,
        scope: &Scope,
        span: Span,
    ) -> Result<Option<LogicalPlan>> {
        let [FunctionArg::Unnamed(FunctionArgExpr::Expr(arg))] = args else { return Ok(None) };
        Ok(Some(match (function, arg) {
            (
                DESCRIBE_ROWS | SUMMARIZE_ROWS | DUCKDB_DESCRIBE | DUCKDB_SUMMARIZE,
                Expr::Subquery(query),
            ) => {
                let rows = self.context.types.result(self.query(query.clone(), scope)?)?;
                let rows = match function {
                    DESCRIBE_ROWS | SUMMARIZE_ROWS => rows,
                    _ => with_distinct_names(&rows)?.unwrap_or(rows),
                };
                match function {
                    DESCRIBE_ROWS => describe(&rows)?,
                    SUMMARIZE_ROWS => summarize(rows, self.context.state)?,
                    DUCKDB_DESCRIBE => duckdb_description(&rows)?,
                    _ => duckdb_summary(summarize(rows.clone(), self.context.state)?, rows)?,
                }
            }
            ("query_table", name) => {
                let name = self.constant(name.clone())?;
                let Some(name) = name.try_as_str().flatten() else {
                    let message = "query_table takes the name of a table, as text";
                    return Err(refusal(ErrorKind::Plan, message, span));
                };
                let parts = name.split('.').map(|part| Ident::with_span(span, part));
                let mut table = ObjectName::from(parts.collect::<Vec<_>>());
                if name.contains(['.', '/']) && !matches!(self.find_table(&mut table), Ok(Some(_)))
                {
                    table = Ident::with_quote_and_span('\'', span, name).into();
                }
                self.named(&mut table, earlier, scope)?
            }
            _ => return Ok(None),
        }))
    }
}

/// The rows of DataFusion's `DESCRIBE`, which it plans only as a whole statement.
fn describe(rows: &LogicalPlan) -> Result<LogicalPlan> {
    let rows = rows.schema().fields().iter().map(|field| {
        let is_nullable = if field.is_nullable() { "YES" } else { "NO" };
        vec![lit(field.name()), lit(field.data_type().to_string()), lit(is_nullable)]
    });
    let columns = LogicalPlan::describe_schema();
    let names: Vec<_> = columns.fields().iter().map(|field| Ident::new(field.name())).collect();
    renamed(LogicalPlanBuilder::values(rows.collect())?.build()?, names.iter())
}

/// The `column_type` of a row that has a `column_name`.
fn column_type(rows: &LogicalPlan) -> Result<logical::Expr> {
    let mut name = case(ident("column_name"));
    for field in rows.schema().fields() {
        name = name.when(lit(field.name()), lit(sql_name(field.data_type())));
    }
    Ok(name.end()?.alias("column_type"))
}

fn duckdb_description(rows: &LogicalPlan) -> Result<LogicalPlan> {
    let shown = [ident("column_name"), column_type(rows)?, ident("is_nullable").alias("null")];
    let unknown = ["key", "default", "extra"].map(|name| lit(ScalarValue::Utf8(None)).alias(name));
    LogicalPlanBuilder::from(describe(rows)?).project(shown.into_iter().chain(unknown))?.build()
}

fn duckdb_summary(summary: LogicalPlan, rows: LogicalPlan) -> Result<LogicalPlan> {
    let nulls = cast(ident("null_count"), DataType::Float64) * lit(100.0)
        / nullif(ident("count"), lit(0_i64));
    let mut shown = vec![ident("column_name"), column_type(&rows)?, ident("min"), ident("max")];
    shown.push(ident("distinct_count").alias("approx_unique"));
    shown.extend(["avg", "std", "q25", "q50", "q75", "count"].map(ident));
    shown.push(cast(nulls, DataType::Decimal128(9, 2)).alias("null_percentage"));
    let no_keys: [logical::Expr; 0] = [];
    let total =
        LogicalPlanBuilder::from(rows).aggregate(no_keys, [count(lit(1)).alias("count")])?;
    LogicalPlanBuilder::from(summary).cross_join(total.build()?)?.project(shown)?.build()
}
