//! Pipe operators, as in `FROM t |> WHERE x > 1`.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use sqlparser::ast::{PipeOperator, Query, SetOperator};

use super::set_operation::intersect_or_except;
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
        let op = match pipe {
            PipeOperator::Intersect { .. } => SetOperator::Intersect,
            _ => SetOperator::Except,
        };
        match &mut pipe {
            PipeOperator::Intersect { queries, set_quantifier }
            | PipeOperator::Except { queries, set_quantifier } => {
                let step = |left, query: Query| {
                    intersect_or_except(
                        left,
                        op,
                        *set_quantifier,
                        self.query(Box::new(query), scope)?,
                    )
                };
                return std::mem::take(queries).into_iter().try_fold(input, step);
            }
            PipeOperator::Union { queries, .. } => {
                queries.iter_mut().try_for_each(|query| self.bind_query(query, scope))?;
            }
            PipeOperator::Select { exprs } | PipeOperator::Extend { exprs } => {
                self.expand_recursive_unnests(exprs, &columns, scope)?;
                self.expand_columns_in_items(exprs, &columns)?;
                self.prepare_items(exprs, &columns)?;
                binder.bind(exprs)?;
                self.name_items(exprs, &columns, scope)?;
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
