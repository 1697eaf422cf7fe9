//! A scalar subquery with no row is NULL.
//!
//! DataFusion takes one to be never NULL if its column is not, and would simplify
//! `(SELECT …) IS NULL` to false.

use datafusion::common::{Column, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, try_cast};
use sqlparser::ast::Query;

use crate::sql::names::scope::Scope;
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// Makes the column of a bound subquery nullable, unless it is sure to have a row.
    pub(crate) fn allow_no_row(&self, query: &mut Query, scope: &Scope) -> Result<()> {
        // A fault is reported when the whole statement is planned.
        let Ok(plan) = self.plan_bound(Box::new(query.clone()), scope) else { return Ok(()) };
        let [field] = &plan.schema().fields()[..] else { return Ok(()) };
        if !field.is_nullable() && !has_one_row(&plan) {
            let column = Expr::Column(Column::from(plan.schema().qualified_field(0)));
            let nullable = try_cast(column, field.data_type().clone()).alias(field.name());
            *query =
                *self.placeholder(LogicalPlanBuilder::from(plan).project([nullable])?.build()?);
        }
        Ok(())
    }
}

fn has_one_row(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(projection) => has_one_row(&projection.input),
        LogicalPlan::SubqueryAlias(alias) => has_one_row(&alias.input),
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.is_empty(),
        LogicalPlan::EmptyRelation(empty) => empty.produce_one_row,
        _ => false,
    }
}
