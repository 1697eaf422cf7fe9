//! Values that are known before a statement runs: variables, and subqueries where a constant is needed.

use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::lit;
use sqlparser::ast::{Expr, Spanned};

use crate::error::{ErrorKind, refusal};
use crate::optimizer::subquery::outer_references;
use crate::sql::names::identifier::function_name;
use crate::sql::names::scope::Scope;
use crate::sql::parser::tree::{arguments, has_part, select_value};
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// Puts the variable's value in place of `getvariable('name')`. One that is not set is NULL.
    pub(crate) fn bind_variable(&self, expr: &mut Expr) -> Result<()> {
        let Expr::Function(call) = expr else { return Ok(()) };
        if function_name(call) != "getvariable" {
            return Ok(());
        }
        let span = call.name.span();
        let name = match arguments(call).as_deref() {
            Some([name]) => Some(self.constant(Expr::clone(name))?),
            _ => None,
        };
        let Some(name) = name.as_ref().and_then(|name| name.try_as_str()?) else {
            return Err(refusal(
                ErrorKind::Plan,
                "getvariable takes a name, as constant text",
                span,
            ));
        };
        let value = self.environment.definitions.variables.get(&name.to_lowercase());
        *expr = self.context.planned.expr(lit(value.cloned().unwrap_or(ScalarValue::Null)), span);
        Ok(())
    }

    /// The value of an expression that reads no columns, but may have subqueries.
    pub(crate) fn evaluate(&self, expr: Expr, scope: &Scope) -> Result<ScalarValue> {
        let span = expr.span();
        let row = self.query(select_value(expr), scope)?;
        if !outer_references(&row)?.is_empty() {
            return Err(refusal(ErrorKind::Plan, "a constant is needed here", span));
        }
        let row = self.environment.prequeries.rows(row)?;
        if (row.num_rows(), row.num_columns()) != (1, 1) {
            return Err(refusal(ErrorKind::Plan, "a single value is needed here", span));
        }
        ScalarValue::try_from_array(row.column(0), 0)
    }

    /// Makes `expr` a constant if it has a subquery.
    pub(crate) fn run_subqueries(&self, expr: &mut Expr, scope: &Scope) -> Result<()> {
        if has_part(expr, |part| matches!(part, Expr::Subquery(_))) {
            let value = self.evaluate(expr.clone(), scope)?;
            *expr = self.context.planned.expr(lit(value), expr.span());
        }
        Ok(())
    }
}
