//! Binding one `SELECT`: its list, and the clauses that can see the list's aliases.

use std::collections::HashMap;

use datafusion::common::Result;
use datafusion::logical_expr::{self as logical, Cast, TryCast};
use sqlparser::ast::{
    Distinct, Expr, Ident, OrderBy, OrderByKind, Select, SelectItem, TableWithJoins, Value,
};
use sqlparser::tokenizer::Span;

use super::names::columns::Columns;
use super::names::relation::Relation;
use super::names::scope::Scope;
use super::planner::Planner;

impl Planner<'_> {
    pub(super) fn bind_select(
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
