//! Binding one `SELECT`: its list, and the clauses that can see the list's aliases.

use datafusion::common::Result;
use datafusion::logical_expr::{self as logical, Cast, TryCast};
use sqlparser::ast::{
    Distinct, Expr, Ident, OrderBy, OrderByKind, Select, SelectItem, TableWithJoins, Value,
};
use sqlparser::tokenizer::Span;

use super::names::aliases::Place;
use super::names::columns::Columns;
use super::names::identifier::{column_names, matches};
use super::names::relation::Relation;
use super::names::repeats::TakenNames;
use super::names::scope::Scope;
use super::planner::Planner;
use super::rewrite::alias_reuse::names_read;
use super::rewrite::group_by::{
    complete_grouping, flatten_keys, grouped_columns, with_usable_dependencies,
};
use super::rewrite::order_by::{
    computed_places, follow_renamed, hides_columns, is_input_column, keys_of, place_of, reads_any,
    sort_by_places, sort_distinct_by_place,
};
use super::rewrite::subquery;
use super::rewrite::{collation, file_columns};
use crate::optimizer::types::without_time_zone;

impl Planner<'_> {
    /// Returns how many items it added to the end of the list, only to sort by.
    pub(super) fn bind_select(
        &self,
        select: &mut Select,
        order_by: &mut Option<OrderBy>,
        scope: &Scope,
    ) -> Result<usize> {
        self.bind_file_functions(select, order_by, scope)?;
        let mentions = file_columns::mentions(select, order_by);
        let written = (!mentions.is_empty()).then(|| (select.clone(), order_by.clone()));
        let outcome = self.bind_clauses(select, order_by, scope);
        let Some(written) = written.filter(|_| outcome.is_err()) else { return outcome };
        (*select, *order_by) = written;
        match self.add_file_columns(select, &mentions, scope)? {
            true => self.bind_clauses(select, order_by, scope),
            false => outcome,
        }
    }

    fn bind_clauses(
        &self,
        select: &mut Select,
        order_by: &mut Option<OrderBy>,
        scope: &Scope,
    ) -> Result<usize> {
        flatten_keys(select);
        let mut from = self.from(std::mem::take(&mut select.from), scope)?;
        if let Some(from) = &mut from {
            from.plan = with_usable_dependencies(std::mem::take(&mut from.plan), select)?;
        }
        let columns = from.as_ref().map(Relation::columns).unwrap_or_default();
        let relations = from.map(|from| self.context.planned.relation(from.plan));
        select.from.extend(relations.map(|relation| TableWithJoins { relation, joins: vec![] }));
        let windows = std::mem::take(&mut select.named_window);
        let mut binder = self.binder(scope, &columns);
        binder.windows = &windows;
        self.expand_recursive_unnests(&mut select.projection, &columns, scope)?;
        self.expand_columns(select, order_by, &columns)?;
        self.prepare_items(&mut select.projection, &columns)?;
        collation::apply_to_keys(order_by);
        sort_by_places(select, order_by, &columns);
        sort_distinct_by_place(select, order_by);
        let grouped_columns = grouped_columns(select);
        super::rewrite::qualify::mention_window(select, &columns);
        let hides_columns = hides_columns(select);
        let is_aggregate = |name: &str| self.context.state.aggregate_functions().contains_key(name);
        let has_places = keys_of(order_by).iter().any(|key| place_of(&key.expr).is_some());
        let computed = if has_places { computed_places(select, is_aggregate) } else { vec![] };
        let (mut aliases, mut of_aggregates) = (Vec::new(), Vec::new());
        let names_read = names_read(select);
        for item in &mut select.projection {
            let (aggregates, expansions) = (binder.aggregates, binder.expansions);
            let written_name = self.written_name(item, &columns);
            binder.bind(item)?;
            if let SelectItem::UnnamedExpr(expr) = item
                && let Some(alias) = written_name.filter(|_| binder.expansions > expansions)
            {
                *item = SelectItem::ExprWithAlias { expr: expr.clone(), alias };
            } else if let SelectItem::ExprWithAlias { expr, alias } = item {
                if names_read.contains(&alias.value.to_lowercase()) {
                    self.offer_alias(alias, expr, &columns, scope)?;
                }
                aliases.push(alias.value.clone());
                of_aggregates.extend((binder.aggregates > aggregates).then(|| alias.value.clone()));
            }
        }
        if let Some(condition) = &mut select.selection {
            self.bind_as_typed(condition)?;
            binder.place = Place::Where;
            binder.bind(condition)?;
            self.as_condition(condition, &columns, scope);
            binder.place = Place::Item;
        }
        let renamed = self.name_items(&mut select.projection, &columns, scope)?;
        follow_renamed(order_by, &renamed);
        aliases.extend(renamed.into_iter().map(|(_, new)| new));
        binder.aliases = &aliases;
        binder.bind(&mut select.group_by)?;
        binder.bind(&mut select.distribute_by)?;
        let is_grouped = |name: &String| grouped_columns.iter().any(|column| matches(column, name));
        of_aggregates.retain(|alias| !is_grouped(alias));
        binder.preferred = &of_aggregates;
        binder.bind(&mut select.having)?;
        binder.bind(&mut select.qualify)?;
        if of_aggregates.is_empty() {
            for condition in select.having.iter_mut().chain(&mut select.qualify) {
                self.as_condition(condition, &columns, scope);
            }
        }
        let aggregates = complete_grouping(select, binder.aggregates > 0);

        let Some(OrderBy { kind: OrderByKind::Expressions(keys), .. }) = order_by else {
            return Ok(0);
        };
        // An alias hides a column only where it is the whole key, or the column is out of reach.
        let in_reach = |alias: &&String| {
            select.distinct != Some(Distinct::Distinct) && (!aggregates || is_grouped(alias))
        };
        let is_column =
            |alias: &&String| column_names(&columns).any(|name| name.eq_ignore_ascii_case(alias));
        let hiding: Vec<_> = aliases.iter().filter(in_reach).filter(is_column).collect();
        let shown = select.projection.len();
        binder.preferred = &aliases;
        for key in keys {
            let mut plain = self.binder(scope, &columns);
            plain.windows = &windows;
            self.warn_of_quoted_key(&key.expr);
            let expr = (reads_any(&key.expr, &hiding)
                || hides_columns && is_input_column(&key.expr, &aliases))
            .then(|| key.expr.clone());
            let place = place_of(&key.expr).filter(|it| aggregates && computed.contains(it));
            let item = place.and_then(|place| match select.projection.get(place - 1) {
                Some(SelectItem::UnnamedExpr(item)) => Some(item.clone()),
                _ => None,
            });
            match expr.and_then(|mut expr| plain.bind(&mut expr).ok().map(|()| expr)).or(item) {
                Some(expr) => {
                    // DataFusion cannot sort by such an item, nor by a column with an alias's name.
                    let alias = Ident::new(format!("sort key {}", select.projection.len()));
                    key.expr =
                        self.context.planned.expr(logical::ident(&alias.value), Span::empty());
                    select.projection.push(SelectItem::ExprWithAlias { expr, alias });
                }
                None => binder.bind(key)?,
            }
        }
        Ok(select.projection.len() - shown)
    }

    /// Expands wildcards, and names the column of a parameter after it rather than its value.
    pub(super) fn prepare_items(
        &self,
        items: &mut Vec<SelectItem>,
        columns: &Columns,
    ) -> Result<()> {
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

    /// Names the items that have subqueries or outer columns, and the second of two like items
    /// `name_1`, and so on. DataFusion would refuse those. Returns each alias that it changed, with
    /// its new spelling.
    pub(super) fn name_items(
        &self,
        items: &mut [SelectItem],
        columns: &Columns,
        scope: &Scope,
    ) -> Result<Vec<(String, String)>> {
        let (mut taken, mut renamed) = (TakenNames::default(), Vec::new());
        for item in items {
            if let SelectItem::ExprWithAlias { alias, .. } = item
                && let Some(new) = taken.take(None, &alias.value)
            {
                renamed.push((std::mem::replace(&mut alias.value, new.clone()), new));
            }
            let SelectItem::UnnamedExpr(written) = item else { continue };
            let bound = std::mem::replace(written, Expr::value(Value::Null));
            let expr =
                self.datafusion().sql_to_expr(bound, columns, &mut scope.planner_context())?;
            let own_name = match &expr {
                logical::Expr::OuterReferenceColumn(_, column) => Some(column.name.clone()),
                other => subquery::column_name(other)?,
            };
            let name = match without_time_zone(&expr) {
                _ if let Some(name) = &own_name => (None, name.clone()),
                logical::Expr::Cast(Cast { expr, .. })
                | logical::Expr::TryCast(TryCast { expr, .. }) => expr.qualified_name(),
                other => other.qualified_name(),
            };
            *written = self.context.planned.expr(expr, Span::empty());
            if let Some(alias) = taken.take(name.0, &name.1).or(own_name) {
                let alias = Ident::new(alias);
                *item = SelectItem::ExprWithAlias { expr: written.clone(), alias };
            }
        }
        Ok(renamed)
    }
}
