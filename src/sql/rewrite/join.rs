//! Planning a `FROM` clause.
//!
//! `USING` becomes `ON` here. DataFusion needs both keys spelt alike, and after an outer join it may
//! show the side that is NULL.

use arrow::datatypes::DataType;
use datafusion::common::{Column, Result, TableReference, UnnestOptions, plan_err};
use datafusion::logical_expr::{Expr, ExprSchemable, JoinType, LogicalPlan, LogicalPlanBuilder};
use sqlparser::ast::{
    self, Ident, Join, JoinConstraint, JoinOperator, Spanned, TableAlias, TableFactor,
    TableWithJoins,
};
use sqlparser::tokenizer::Span;

use super::ordinality::count_elements;
use super::positional_join::{is_positional, positional_join};
use super::sample::take_using_sample;
use crate::error::{ErrorKind, refusal};
use crate::optimizer::plans::join;
use crate::optimizer::subquery::{lateral_join, outer_references};
use crate::sql::names::columns::SharedKey;
use crate::sql::names::identifier::{column_names, idents, matches};
use crate::sql::names::relation::Relation;
use crate::sql::names::scope::Scope;
use crate::sql::parser::limits;
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// `None` if there is no `FROM`.
    pub(crate) fn from(
        &self,
        mut from: Vec<TableWithJoins>,
        scope: &Scope,
    ) -> Result<Option<Relation>> {
        if let Some(sample) = take_using_sample(&mut from) {
            return self.from(from, scope)?.map(|all| self.sampled(all, sample)).transpose();
        }
        let tables = from.iter().map(|table| 1 + table.joins.len()).sum();
        limits::check(tables, limits::MAX_JOINED_TABLES, "tables in one FROM", Span::empty())?;
        let mut all: Option<Relation> = None;
        for TableWithJoins { relation, joins } in from {
            let unnests = matches!(relation, TableFactor::UNNEST { .. });
            let mut joined = match all.take_if(|_| unnests) {
                Some(left) => {
                    let join_operator = JoinOperator::CrossJoin(JoinConstraint::None);
                    self.join(left, Join { relation, global: false, join_operator }, None, scope)?
                }
                None => {
                    let earlier = all.as_ref().map(Relation::columns).unwrap_or_default();
                    self.relation(relation, &earlier, scope)?
                }
            };
            for join in joins {
                joined = self.join(joined, join, all.as_ref(), scope)?;
            }
            all = Some(match all {
                Some(left) => {
                    self.combine(left, joined, JoinType::Inner, JoinConstraint::None, scope)?
                }
                None => joined,
            });
        }
        Ok(all)
    }

    /// `before` is what precedes the last comma, which only a lateral subquery can see.
    pub(crate) fn join(
        &self,
        left: Relation,
        join: Join,
        before: Option<&Relation>,
        scope: &Scope,
    ) -> Result<Relation> {
        use JoinOperator as J;
        if is_positional(&join) {
            return positional_join(
                left,
                self.relation(join.relation, &Default::default(), scope)?,
            );
        }
        let span = join.relation.span();
        let says_cross = matches!(join.join_operator, J::CrossJoin(_));
        let (kind, constraint) = match join.join_operator {
            J::Join(on) | J::Inner(on) | J::CrossJoin(on) => (JoinType::Inner, on),
            J::Left(on) | J::LeftOuter(on) => (JoinType::Left, on),
            J::Right(on) | J::RightOuter(on) => (JoinType::Right, on),
            J::FullOuter(on) => (JoinType::Full, on),
            J::Semi(on) | J::LeftSemi(on) => (JoinType::LeftSemi, on),
            J::Anti(on) | J::LeftAnti(on) => (JoinType::LeftAnti, on),
            J::RightSemi(on) => (JoinType::RightSemi, on),
            J::RightAnti(on) => (JoinType::RightAnti, on),
            J::AsOf { match_condition: kind, constraint } => {
                return self.asof_join(left, (join.relation, kind, constraint), before, scope);
            }
            _ => return Err(refusal(ErrorKind::Plan, "this kind of join is not supported", span)),
        };
        let columns = left.columns();
        let is_cross = (kind, &constraint) == (JoinType::Inner, &JoinConstraint::None);
        if let TableFactor::UNNEST {
            array_exprs, alias, with_offset: false, with_ordinality, ..
        } = &join.relation
        {
            let list = |list: &ast::Expr| self.expr(list.clone(), &columns, scope);
            let mut lists = array_exprs.iter().map(list).collect::<Result<Vec<_>>>()?;
            if lists.iter().any(Expr::any_column_refs) && is_cross {
                let counted = with_ordinality.then(|| count_elements(&mut lists, alias.as_ref()));
                let plan = unnest(left.plan, lists, counted.as_ref().or(alias.as_ref()))?;
                return Ok(Relation { plan, ..left });
            }
        }
        let earlier = before.map(Relation::columns).unwrap_or_default().merged(&columns);
        let right = self.relation(join.relation, &earlier, scope)?;
        let is_correlated = right.is_lateral
            && outer_references(&right.plan)?.iter().any(|(_, column)| earlier.has_column(column));
        let keeps_right = !matches!(
            kind,
            JoinType::Inner | JoinType::Left | JoinType::LeftSemi | JoinType::LeftAnti
        );
        if keeps_right && is_correlated {
            return Err(refusal(ErrorKind::Plan, "a RIGHT or FULL join cannot be LATERAL", span));
        } else if constraint == JoinConstraint::None && !says_cross && !is_correlated {
            self.warn("a JOIN with no ON or USING pairs every row with every row: add the condition, or write CROSS JOIN");
        }
        self.combine(left, right, kind, constraint, scope)
    }

    fn combine(
        &self,
        left: Relation,
        right: Relation,
        kind: JoinType,
        constraint: JoinConstraint,
        scope: &Scope,
    ) -> Result<Relation> {
        let left = left.qualified(&right.columns())?;
        let right = right.qualified(&left.columns())?;
        let (ours, theirs) = (left.columns(), right.columns());
        let mut both = ours.merged(&theirs);
        let mut conditions = Vec::new();
        let names: Vec<Ident> = match constraint {
            JoinConstraint::On(condition) => {
                conditions.push(self.condition(condition, &both, scope)?);
                Vec::new()
            }
            JoinConstraint::Using(names) => {
                names.iter().filter_map(|name| idents(name).pop()).collect()
            }
            JoinConstraint::Natural => {
                let names = theirs.shown().map(|column| Ident::new(column.name));
                names.filter(|name| column_names(&ours).any(|own| matches(name, own))).collect()
            }
            JoinConstraint::None => Vec::new(),
        };
        for name in names {
            let (ours, theirs) = (ours.key(&name)?, theirs.key(&name)?);
            conditions
                .push(ours.value(Expr::Column).unalias().eq(theirs.value(Expr::Column).unalias()));
            both.shared.retain(|key| *key != ours && *key != theirs);
            both.shared.push(SharedKey::of_join(ours, theirs, kind));
        }
        let shared = match kind {
            JoinType::LeftSemi | JoinType::LeftAnti => left.shared,
            JoinType::RightSemi | JoinType::RightAnti => right.shared,
            _ => both.shared,
        };
        let plan = match right.is_lateral {
            true => lateral_join(left.plan, kind, right.plan, conditions, scope.outer().count())?,
            false => join(left.plan, kind, right.plan, conditions)?,
        };
        Ok(Relation { plan, shared, is_lateral: left.is_lateral || right.is_lateral })
    }
}

/// Each row of `plan` once for each element of its `lists`, as `FROM t, unnest(t.l) alias` asks.
pub(crate) fn unnest(
    plan: LogicalPlan,
    lists: Vec<Expr>,
    alias: Option<&TableAlias>,
) -> Result<LogicalPlan> {
    let table = alias.map_or("unnest", |alias| &alias.name.value);
    let mut names = alias.iter().flat_map(|alias| &alias.columns).map(|column| &*column.name.value);
    let kept = plan.schema().columns().into_iter().map(Expr::Column);
    let (mut inner, mut outer): (Vec<_>, Vec<_>) = (kept.clone().collect(), kept.collect());
    let mut elements = Vec::new();
    for list in lists {
        if let other @ DataType::Struct(_) = list.get_type(plan.schema())? {
            return plan_err!("unnest in FROM takes lists, not {other}");
        }
        let element = Column::from_name(format!("unnest {}", elements.len()));
        inner.push(list.alias(&element.name));
        let name = names.next().unwrap_or(table);
        outer.push(
            Expr::Column(element.clone()).alias_qualified(Some(TableReference::bare(table)), name),
        );
        elements.push(element);
    }
    LogicalPlanBuilder::from(plan)
        .project(inner)?
        .unnest_columns_with_options(elements, UnnestOptions::new().with_preserve_nulls(false))?
        .project(outer)?
        .build()
}
