//! A join whose `ON` has a subquery that reads both of its sides.

use std::sync::Arc;

use datafusion::common::{JoinType, Result, ScalarValue, internal_err};
use datafusion::logical_expr::{Expr, LogicalPlan, lit};

use super::lateral::dependent_join;
use crate::optimizer::plans::{
    NameGenerator, columns_of, filter, join, named_as, project, replace_columns, union,
};

pub(super) struct On<'a> {
    pub plain: Vec<Expr>,
    /// The conditions with such a subquery.
    pub of_both: Vec<Expr>,
    pub names: &'a NameGenerator,
}

impl On<'_> {
    /// The same rows from a plan that has the subqueries in filters.
    pub fn join(
        &self,
        left: LogicalPlan,
        kind: JoinType,
        right: LogicalPlan,
    ) -> Result<LogicalPlan> {
        use JoinType::{Full, Inner, Left, LeftAnti, LeftSemi, Right, RightAnti, RightSemi};
        match kind {
            _ if kind == Inner || self.of_both.is_empty() => {
                filter(join(left, kind, right, self.plain.clone())?, self.of_both.clone())
            }
            Left | LeftSemi | LeftAnti => self.as_lateral(left, kind, right),
            RightSemi | RightAnti => self.as_lateral(right, kind.swap(), left),
            Right => self.with_unmatched_right(left, Inner, right),
            Full => self.with_unmatched_right(left, Left, right),
            _ => internal_err!("SQL has no {kind} join"),
        }
    }

    /// The conditions filter the right side anew for each left row.
    fn as_lateral(
        &self,
        left: LogicalPlan,
        kind: JoinType,
        right: LogicalPlan,
    ) -> Result<LogicalPlan> {
        let reference = |(table, field): (Option<&_>, &Arc<_>)| {
            Expr::OuterReferenceColumn(Arc::clone(field), (table, field).into())
        };
        let references: Vec<_> = left.schema().iter().map(reference).collect();
        let conditions = self.plain.iter().chain(&self.of_both).cloned();
        let conditions = conditions.map(|it| replace_columns(it, left.schema(), &references));
        let right = filter(right, conditions.collect::<Result<_>>()?)?;
        dependent_join(left, kind, right, vec![], self.names)
    }

    /// A join of this `kind`, and then the right rows that have no match.
    fn with_unmatched_right(
        &self,
        left: LogicalPlan,
        kind: JoinType,
        right: LogicalPlan,
    ) -> Result<LogicalPlan> {
        let nulls =
            left.schema().fields().iter().map(|it| ScalarValue::try_from(it.data_type()).map(lit));
        let padded = [nulls.collect::<Result<_>>()?, columns_of(&right)].concat();
        let unmatched = self.join(left.clone(), JoinType::RightAnti, right.clone())?;
        let matched = self.join(left, kind, right)?;
        let schema = Arc::clone(matched.schema());
        // A union drops qualifiers, without which the names of the two sides may clash.
        let (renamed, columns) = self.names.alias(columns_of(&matched));
        let matched = project(matched, renamed)?;
        let unmatched = project(unmatched, named_as(padded, matched.schema()))?;
        project(union(vec![matched, unmatched])?, named_as(columns, &schema))
    }
}
