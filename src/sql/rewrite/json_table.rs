//! `FROM json_each(json[, path])` and `json_tree(…)`, as the elements of a list.

use arrow::datatypes::DataType;
use datafusion::common::{Result, TableReference, UnnestOptions};
use datafusion::functions::core::expr_fn::get_field;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, ident, lit};
use sqlparser::ast::{FunctionArg, FunctionArgExpr};
use sqlparser::tokenizer::Span;
use tallyql_udfs::internal::json_rows;

use crate::error::{ErrorKind, refusal};
use crate::sql::names::columns::Columns;
use crate::sql::names::scope::Scope;
use crate::sql::planner::Planner;

const ROW: &str = "json row";

impl Planner<'_> {
    /// `None` for any other function.
    pub(crate) fn json_table(
        &self,
        function: &str,
        args: &[FunctionArg],
        scope: &Scope,
        span: Span,
    ) -> Result<Option<LogicalPlan>> {
        if !matches!(function, "json_each" | "json_tree") {
            return Ok(None);
        }
        let misused = || {
            let message = format!("{function} takes JSON, and perhaps a path after it");
            refusal(ErrorKind::Plan, message, span)
        };
        let planned = |arg: &FunctionArg| match arg {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(arg)) => {
                self.expr(arg.clone(), &Columns::default(), scope)
            }
            _ => Err(misused()),
        };
        let (json, path) = match args {
            [json] => (planned(json)?, lit("$")),
            [json, path] => (planned(json)?, planned(path)?),
            _ => return Err(misused()),
        };
        let list = json_rows(json, path, function == "json_tree");
        let rows = LogicalPlanBuilder::empty(true)
            .project([list.alias(ROW)])?
            .unnest_column_with_options(ROW, UnnestOptions::new().with_preserve_nulls(false))?;
        let DataType::Struct(fields) = rows.schema().field(0).data_type().clone() else {
            return Err(misused());
        };
        let columns =
            fields.iter().map(|it| get_field(ident(ROW), it.name().as_str()).alias(it.name()));
        rows.project(columns)?.alias(TableReference::bare(function))?.build().map(Some)
    }
}
