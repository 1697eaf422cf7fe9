//! Pipe operators, as in `FROM t |> WHERE x > 1`.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use sqlparser::ast::PipeOperator;

use crate::sql::names::columns::Columns;
use crate::sql::names::scope::Scope;
use crate::sql::planner::Planner;

impl Planner<'_> {
    pub(crate) fn pipe(
        &self,
        input: LogicalPlan,
        mut pipe: PipeOperator,
        scope: &Scope,
    ) -> Result<LogicalPlan> {
        if let PipeOperator::Join(join) = pipe {
            let joined = self.join(input.into(), join, None, scope)?;
            let columns = joined.columns();
            let shown = columns.shown().map(|column| columns.value_of(&column));
            return LogicalPlanBuilder::from(joined.plan).project(shown)?.build();
        }
        let columns = Columns::from(Arc::clone(input.schema()));
        let mut binder = self.binder(scope, &columns);
        match &mut pipe {
            PipeOperator::Union { queries, .. }
            | PipeOperator::Intersect { queries, .. }
            | PipeOperator::Except { queries, .. } => {
                queries.iter_mut().try_for_each(|query| self.bind_query(query, scope))?;
            }
            PipeOperator::Select { exprs } | PipeOperator::Extend { exprs } => {
                self.prepare_items(exprs, &columns)?;
                binder.bind(exprs)?;
            }
            PipeOperator::Limit { expr, offset } => {
                std::iter::once(expr)
                    .chain(offset)
                    .try_for_each(|n| self.bind_count(n).map(drop))?;
            }
            other => binder.bind(other)?,
        }
        let mut query = self.placeholder(input);
        query.pipe_operators.push(pipe);
        self.plan_bound(query, scope)
    }
}
