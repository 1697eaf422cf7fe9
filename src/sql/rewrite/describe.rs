//! The table functions that take a query or a table's name: `(DESCRIBE x)` and `(SUMMARIZE x)` once they
//! are lowered, and `query_table`.

use datafusion::common::Result;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, lit};
use sqlparser::ast::{Expr, FunctionArg, FunctionArgExpr, Ident, ObjectName};
use sqlparser::tokenizer::Span;

use super::summarize::summarize;
use crate::error::{ErrorKind, refusal};
use crate::sql::names::columns::Columns;
use crate::sql::names::relation::renamed;
use crate::sql::names::scope::Scope;
use crate::sql::parser::lower::describe::{DESCRIBE_ROWS, SUMMARIZE_ROWS};
use crate::sql::planner::Planner;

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
            (DESCRIBE_ROWS | SUMMARIZE_ROWS, Expr::Subquery(query)) => {
                let rows = self.context.types.result(self.query(query.clone(), scope)?)?;
                match function {
                    DESCRIBE_ROWS => describe(&rows)?,
                    _ => summarize(rows, self.context.state)?,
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
