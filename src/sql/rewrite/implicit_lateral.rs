//! A subquery in `FROM` that reads the tables before it without saying `LATERAL`.

use datafusion::common::Result;
use datafusion::logical_expr::LogicalPlan;
use sqlparser::ast::Query;
use sqlparser::tokenizer::Span;

use crate::sql::names::columns::Columns;
use crate::sql::names::scope::Scope;
use crate::sql::parser::tree::size;
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// Plans `query` with the `earlier` columns in scope only if it fails without them, so that a
    /// column of an outer query comes first. Tells whether it needed them.
    pub(crate) fn lateral_if_needed(
        &self,
        query: Box<Query>,
        earlier: &Columns,
        scope: &Scope,
    ) -> Result<(LogicalPlan, bool)> {
        let error = match self.query(query.clone(), scope) {
            Ok(plan) => return Ok((plan, false)),
            Err(error) => error,
        };
        // Each level of such subqueries doubles the tries.
        const COST_OF_A_QUERY: usize = 200;
        let cost = COST_OF_A_QUERY + size(&query);
        self.environment.count_expansion(cost, Span::empty()).map_err(|_| error)?;
        Ok((self.query(query, &scope.within(earlier))?, true))
    }
}
