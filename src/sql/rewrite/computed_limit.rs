//! A `LIMIT` that depends on the data: a percentage of the rows, or a subquery.

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::{self as logical, LogicalPlan, LogicalPlanBuilder, lit};
use sqlparser::ast::{Expr, LimitClause, Query, Spanned};
use sqlparser::tokenizer::Span;

use crate::error::{ErrorKind, refusal};
use crate::optimizer::subquery::outer_references;
use crate::sql::names::scope::Scope;
use crate::sql::parser::lower::percent_limit::PERCENT_OF_ROWS;
use crate::sql::parser::tree::{blank, marker_arguments};
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// Leaves `query` with constants in its `LIMIT` and `OFFSET`.
    pub(crate) fn compute_limit(&self, query: &mut Query, scope: &Scope) -> Result<()> {
        let Some(mut clause) = query.limit_clause.take() else { return Ok(()) };
        if let LimitClause::LimitOffset { limit, offset, .. } = &mut clause {
            let percent =
                limit.as_ref().and_then(|it| marker_arguments(it, PERCENT_OF_ROWS)?.pop());
            if let Some(mut percent) = percent.cloned() {
                let span = percent.span();
                self.run_subqueries(&mut percent, scope)?;
                let percent = self.percentage(percent)?;
                let rows = self.query(Box::new(std::mem::replace(query, *blank())), scope)?;
                let kept = self.share_of_rows(&rows, percent, span)?;
                *limit = Some(self.context.planned.expr(lit(kept), span));
                *query = *self.placeholder(rows);
            }
            for count in limit.iter_mut().chain(offset.iter_mut().map(|it| &mut it.value)) {
                self.run_subqueries(count, scope)?;
            }
        }
        query.limit_clause = Some(clause);
        Ok(())
    }

    pub(crate) fn percentage(&self, mut expr: Expr) -> Result<f64> {
        let span = expr.span();
        self.bind_as_typed(&mut expr)?;
        let value = self.constant(expr)?;
        match value.cast_to(&DataType::Float64) {
            Ok(ScalarValue::Float64(Some(percent @ 0.0..=100.0))) => Ok(percent),
            _ => {
                let message = format!("a percentage must be from 0 to 100, not '{value}'");
                Err(refusal(ErrorKind::Plan, message, span))
            }
        }
    }

    /// This percentage of the number of `rows`, rounded down.
    pub(crate) fn share_of_rows(
        &self,
        rows: &LogicalPlan,
        percent: f64,
        span: Span,
    ) -> Result<i64> {
        if !outer_references(rows)?.is_empty() {
            let message = "a correlated subquery cannot keep a percentage of its rows";
            return Err(refusal(ErrorKind::Plan, message, span));
        }
        let no_keys: [logical::Expr; 0] = [];
        let counted = LogicalPlanBuilder::from(rows.clone()).aggregate(no_keys, [count(lit(1))])?;
        let counted = self.environment.prequeries.rows(counted.build()?)?;
        let total = counted.column(0).as_primitive::<Int64Type>().value(0);
        Ok((total as f64 * percent / 100.0) as i64)
    }
}
