//! Binding a query: each of its clauses, in the order in which they apply.

use datafusion::common::Result;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use sqlparser::ast::{PipeOperator, Query, SetExpr};
use sqlparser::tokenizer::Span;

use super::names::scope::Scope;
use super::parser::limits;
use super::parser::tree::{blank, query_of, select_all};
use super::planner::Planner;
use super::rewrite::limit::RankClauses;
use super::rewrite::order_by::{
    as_distinct_on, keys_of, sorts_distinct_by_other, sorts_unnested_by_all,
};

impl Planner<'_> {
    pub(super) fn query(&self, mut query: Box<Query>, scope: &Scope) -> Result<LogicalPlan> {
        self.bind_query(&mut query, scope)?;
        let wide = self.wide_groups(&query, scope);
        self.context.types.query(wide.map_or_else(|| self.plan_bound(query, scope), Ok)?)
    }

    /// Leaves `query` in a form that DataFusion can plan with no other context than `scope`.
    pub(super) fn bind_query(&self, query: &mut Query, scope: &Scope) -> Result<()> {
        if !scope.is_in_query {
            return self.bind_with_default_names(query, scope);
        }
        let (depth, most) = (scope.outer().count(), limits::MAX_SUBQUERY_DEPTH);
        limits::check(depth, most, "levels of subqueries in expressions", Span::empty())?;
        let scope = &self.with_ctes(query.with.take(), query, scope)?;
        let pipes = std::mem::take(&mut query.pipe_operators);
        self.compute_limit(query, scope)?;
        let sorts = query.order_by.is_some() || RankClauses::has_keys(query);
        if sorts && !matches!(*query.body, SetExpr::Select(_)) || sorts_unnested_by_all(query) {
            // The names in ORDER BY are known only once the body is planned.
            let body = std::mem::replace(&mut query.body, blank().body);
            query.body = self.placeholder(self.query(query_of(*body), scope)?).body;
        }
        if let Some(other) = as_distinct_on(query) {
            let ranked = RankClauses::take(query, self)?;
            let plain = self.bind_clauses_of(query, ranked, vec![], scope);
            let plain = plain.and_then(|()| self.plan_bound(Box::new(query.clone()), scope));
            if plain.as_ref().is_err_and(sorts_distinct_by_other) {
                *query = other;
                let ranked = RankClauses::take(query, self)?.map(RankClauses::keeping_first_rows);
                return self.bind_clauses_of(query, ranked, pipes, scope);
            }
            *query = *self.placeholder(plain?);
        }
        let ranked = RankClauses::take(query, self)?;
        self.bind_clauses_of(query, ranked, pipes, scope)
    }

    /// The rest of [`bind_query`](Self::bind_query), once `ranked` and `pipes` are taken out.
    fn bind_clauses_of(
        &self,
        query: &mut Query,
        ranked: Option<RankClauses>,
        pipes: Vec<PipeOperator>,
        scope: &Scope,
    ) -> Result<()> {
        let written_keys = keys_of(&query.order_by).len();
        let sort_only = match &mut *query.body {
            SetExpr::Select(select) => self.bind_select(select, &mut query.order_by, scope)?,
            body => self.bind_body(body, scope).map(|()| 0)?,
        };

        if ranked.is_none() && pipes.is_empty() && sort_only == 0 {
            return Ok(());
        }
        let added_keys = keys_of(&query.order_by).len().saturating_sub(written_keys);
        let mut plan = self.plan_bound(Box::new(std::mem::replace(query, *blank())), scope)?;
        if let Some(ranked) = ranked {
            plan = ranked.with_more_sort_keys(added_keys).apply(plan)?;
        }
        if sort_only > 0 {
            let shown = 0..plan.schema().fields().len() - sort_only;
            plan = LogicalPlanBuilder::from(plan).select(shown)?.build()?;
        }
        for pipe in pipes {
            plan = self.pipe(plan, pipe, scope)?;
        }
        *query = *self.placeholder(plan);
        Ok(())
    }

    /// A query that gives the rows of `plan`.
    pub(super) fn placeholder(&self, plan: LogicalPlan) -> Box<Query> {
        select_all(self.context.planned.relation(plan))
    }
}
