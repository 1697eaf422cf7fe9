//! Binding a query: its CTEs, its body, its select list and its pipes.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, TableReference};
use datafusion::logical_expr::planner::ContextProvider;
use datafusion::logical_expr::{self as logical, Cast, LogicalPlan, LogicalPlanBuilder, TryCast};
use sqlparser::ast::{
    Cte, Distinct, Expr, Ident, OrderBy, OrderByKind, PipeOperator, Query, Select, SelectItem,
    SetExpr, SetOperator, SetQuantifier, Spanned, TableWithJoins, Value, With,
};
use sqlparser::tokenizer::Span;

use super::columns::Columns;
use super::join::Relation;
use super::picks::Picks;
use super::relation::{aliased, renamed};
use super::scope::Scope;
use super::spelling::{column_names, respell};
use super::tree::{blank, query_of, select_all};
use super::{Planner, limits, nullable};
use crate::error::{ErrorKind, refusal};

impl Planner<'_> {
    pub(super) fn query(&self, mut query: Box<Query>, scope: &Scope) -> Result<LogicalPlan> {
        self.bind_query(&mut query, scope)?;
        self.plan_bound(query, scope)
    }

    /// Leaves `query` in a form that DataFusion can plan with no other context than `scope`.
    pub(super) fn bind_query(&self, query: &mut Query, scope: &Scope) -> Result<()> {
        let (depth, most) = (scope.outer().count(), limits::MAX_SUBQUERY_DEPTH);
        limits::check(depth, most, "levels of subqueries in expressions", Span::empty())?;
        let scope = &self.with_ctes(query.with.take(), scope)?;
        let pipes = std::mem::take(&mut query.pipe_operators);
        let sorts = query.order_by.is_some() || Picks::has_keys(query);
        if sorts && !matches!(*query.body, SetExpr::Select(_)) {
            // The names in ORDER BY are known only once the body is planned.
            let body = std::mem::replace(&mut query.body, blank().body);
            query.body = self.stand_in(self.query(query_of(*body), scope)?).body;
        }
        let picks = Picks::take(query, self)?;
        match &mut *query.body {
            SetExpr::Select(select) => self.bind_select(select, &mut query.order_by, scope)?,
            body => self.bind_body(body, scope)?,
        }

        if picks.is_none() && pipes.is_empty() {
            return Ok(());
        }
        let mut plan = self.plan_bound(Box::new(std::mem::replace(query, *blank())), scope)?;
        if let Some(picks) = picks {
            plan = picks.apply(plan)?;
        }
        for pipe in pipes {
            plan = self.pipe(plan, pipe, scope)?;
        }
        *query = *self.stand_in(plan);
        Ok(())
    }

    /// A query that gives the rows of `plan`.
    pub(super) fn stand_in(&self, plan: LogicalPlan) -> Box<Query> {
        select_all(self.context.planned.relation(plan))
    }

    fn with_ctes(&self, with: Option<With>, scope: &Scope) -> Result<Scope> {
        let mut scope = scope.clone();
        let Some(With { recursive, cte_tables, .. }) = with else { return Ok(scope) };
        let inherited = scope.cte_names().count();
        for mut cte in cte_tables {
            let name = cte.alias.name.clone();
            if scope.cte_names().skip(inherited).any(|own| own == name.value) {
                let message = format!("the WITH clause defines '{}' twice", name.value);
                return Err(refusal(ErrorKind::Plan, message, name.span));
            }
            let plan = match recursive {
                true => self.recursive_cte(&mut cte, &scope)?,
                false => None,
            };
            let plan = plan.map_or_else(|| self.query(cte.query, &scope), Ok)?;
            scope.add_cte(name.value, aliased(plan, cte.alias)?);
        }
        Ok(scope)
    }

    /// `None` if the CTE does not refer to itself after all.
    fn recursive_cte(&self, cte: &mut Cte, scope: &Scope) -> Result<Option<LogicalPlan>> {
        let SetExpr::SetOperation { op: SetOperator::Union, set_quantifier, left, right } =
            &*cte.query.body
        else {
            return Ok(None);
        };
        let name = &cte.alias.name.value;
        let mut scope = self.with_ctes(cte.query.with.clone(), scope)?;
        let start = self.query(query_of((**left).clone()), &scope)?;
        let start = renamed(start, cte.alias.columns.iter().map(|column| &column.name))?;
        let schema = nullable(start.schema().fields());
        let table = self.context.create_cte_work_table(name, schema)?;
        let scan = LogicalPlanBuilder::scan(TableReference::bare(&**name), table.clone(), None)?;
        scope.add_cte(name.clone(), scan.build()?);

        let step = self.query(query_of((**right).clone()), &scope)?;
        let search = step.apply_with_subqueries(|node| match node {
            LogicalPlan::TableScan(scan) if Arc::ptr_eq(&scan.source, &table) => {
                Ok(TreeNodeRecursion::Stop)
            }
            _ => Ok(TreeNodeRecursion::Continue),
        })?;
        if search != TreeNodeRecursion::Stop {
            return Ok(None);
        }
        let distinct = !matches!(set_quantifier, SetQuantifier::All | SetQuantifier::AllByName);
        let plan = LogicalPlanBuilder::from(start).to_recursive_query(name.clone(), step, distinct);
        // Its ORDER BY and LIMIT apply to all that the recursion yields.
        let mut rest = std::mem::replace(&mut cte.query, blank());
        (rest.with, rest.body) = (None, self.stand_in(plan?.build()?).body);
        self.query(rest, &scope).map(Some)
    }

    fn bind_body(&self, body: &mut SetExpr, scope: &Scope) -> Result<()> {
        match body {
            SetExpr::Select(select) if Picks::has_distinct_on(select) => {
                let mut query = query_of(std::mem::replace(body, *blank().body));
                self.bind_query(&mut query, scope)?;
                *body = SetExpr::Query(query);
                Ok(())
            }
            SetExpr::Select(select) => self.bind_select(select, &mut None, scope),
            SetExpr::Query(query) => self.bind_query(query, scope),
            SetExpr::SetOperation {
                left,
                right,
                set_quantifier:
                    SetQuantifier::ByName | SetQuantifier::AllByName | SetQuantifier::DistinctByName,
                ..
            } => {
                let plan = |side: &mut Box<SetExpr>| {
                    self.query(query_of(*std::mem::replace(side, blank().body)), scope)
                };
                let (first, second) = (plan(left)?, plan(right)?);
                let mut names: Vec<_> = column_names(second.schema()).map(Ident::new).collect();
                for name in &mut names {
                    respell(name, column_names(first.schema()))?;
                }
                *right = self.stand_in(renamed(second, names.iter())?).body;
                *left = self.stand_in(first).body;
                Ok(())
            }
            SetExpr::SetOperation { left, right, .. } => {
                self.bind_body(left, scope)?;
                self.bind_body(right, scope)
            }
            SetExpr::Values(rows) => self.binder(scope, &Columns::default()).bind(rows),
            other => Err(refusal(ErrorKind::Plan, "only a query can stand here", other.span())),
        }
    }

    fn bind_select(
        &self,
        select: &mut Select,
        order_by: &mut Option<OrderBy>,
        scope: &Scope,
    ) -> Result<()> {
        let from = self.from(std::mem::take(&mut select.from), scope)?;
        let columns = from.as_ref().map(Relation::columns).unwrap_or_default();
        let relations = from.map(|from| self.context.planned.relation(from.plan));
        select.from.extend(relations.map(|relation| TableWithJoins { relation, joins: vec![] }));
        let windows = std::mem::take(&mut select.named_window);
        let mut binder = self.binder(scope, &columns);
        binder.windows = &windows;
        if let Some(condition) = &mut select.selection {
            self.bind_as_typed(condition)?;
            binder.bind(condition)?;
        }
        self.prepare_items(&mut select.projection, &columns)?;
        sort_distinct_by_place(select, order_by);
        let (mut aliases, mut of_aggregates) = (Vec::new(), Vec::new());
        for item in &mut select.projection {
            let aggregates = binder.aggregates;
            binder.bind(item)?;
            if let SelectItem::ExprWithAlias { alias, .. } = item {
                aliases.push(alias.value.clone());
                of_aggregates.extend((binder.aggregates > aggregates).then(|| alias.value.clone()));
            }
        }
        self.number_repeats(&mut select.projection, &columns, scope)?;
        binder.aliases = &aliases;
        binder.bind(&mut select.group_by)?;
        binder.bind(&mut select.distribute_by)?;
        binder.preferred = &of_aggregates;
        binder.bind(&mut select.having)?;
        binder.bind(&mut select.qualify)?;
        binder.preferred = &aliases;
        binder.bind(order_by)
    }

    /// Expands wildcards, and names the column of a parameter after it rather than its value.
    fn prepare_items(&self, items: &mut Vec<SelectItem>, columns: &Columns) -> Result<()> {
        for item in &mut *items {
            if let SelectItem::UnnamedExpr(expr) = item
                && self.parameter(expr)?.is_some()
            {
                let alias = Ident::new(expr.to_string());
                *item = SelectItem::ExprWithAlias { expr: expr.clone(), alias };
            }
        }
        self.expand_wildcards(items, columns)
    }

    /// Names the second of two like items `name_1`, and so on. DataFusion would refuse them.
    fn number_repeats(
        &self,
        items: &mut [SelectItem],
        columns: &Columns,
        scope: &Scope,
    ) -> Result<()> {
        let mut repeats = HashMap::new();
        for item in items {
            let SelectItem::UnnamedExpr(written) = item else { continue };
            let bound = std::mem::replace(written, Expr::value(Value::Null));
            let expr =
                self.datafusion().sql_to_expr(bound, columns, &mut scope.planner_context())?;
            let name = match &expr {
                logical::Expr::Cast(Cast { expr, .. })
                | logical::Expr::TryCast(TryCast { expr, .. }) => expr.qualified_name(),
                other => other.qualified_name(),
            };
            let repeat = *repeats.entry(name.clone()).and_modify(|count| *count += 1).or_insert(0);
            *written = self.context.planned.expr(expr, Span::empty());
            if repeat > 0 {
                let alias = Ident::new(format!("{}_{repeat}", name.1));
                *item = SelectItem::ExprWithAlias { expr: written.clone(), alias };
            }
        }
        Ok(())
    }

    fn pipe(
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
        let mut query = self.stand_in(input);
        query.pipe_operators.push(pipe);
        self.plan_bound(query, scope)
    }
}

/// In `SELECT DISTINCT x % 2 … ORDER BY x % 2`, DataFusion does not see that the key is selected.
fn sort_distinct_by_place(select: &Select, order_by: &mut Option<OrderBy>) {
    let Some(OrderBy { kind: OrderByKind::Expressions(keys), .. }) = order_by else { return };
    let is_distinct = select.distinct == Some(Distinct::Distinct);
    let is_computed = |key: &Expr| !matches!(key, Expr::Identifier(_) | Expr::Value(_));
    for key in keys.iter_mut().filter(|key| is_distinct && is_computed(&key.expr)) {
        let is_key = |item: &SelectItem| matches!(item, SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } if *expr == key.expr);
        if let Some(at) = select.projection.iter().position(is_key) {
            key.expr = Expr::value(Value::Number((at + 1).to_string(), false));
        }
    }
}
