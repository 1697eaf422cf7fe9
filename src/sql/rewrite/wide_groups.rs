//! A `SELECT` of very many columns, aggregates or keys.
//!
//! DataFusion's planner prints or hashes every one of them again for each item of the list, which
//! takes seconds for a few thousand. So the plain forms are planned here, with the same result.
//! Anything else, and every error, is left to it.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, LogicalPlanBuilder, Projection};
use sqlparser::ast::{self, GroupByExpr, OrderByKind, Query, Select, SelectItem, SetExpr};

use crate::sql::names::scope::Scope;
use crate::sql::planner::Planner;

/// Up to this many items, DataFusion takes a few milliseconds.
const MAX_NARROW_ITEMS: usize = 64;

impl Planner<'_> {
    /// The plan of a bound query, if it is of this kind.
    pub(in crate::sql) fn wide_groups(&self, query: &Query, scope: &Scope) -> Option<LogicalPlan> {
        let SetExpr::Select(select) = &*query.body else { return None };
        let sorts_by_outputs = query.order_by.as_ref().is_none_or(|order_by| {
            matches!(&order_by.kind, OrderByKind::Expressions(keys) if keys.iter().all(|key| is_name_or_place(&key.expr)))
        });
        let has_plain_clauses = select.projection.len() > MAX_NARROW_ITEMS
            && sorts_by_outputs
            && (select.distinct.is_none() && select.into.is_none() && select.top.is_none())
            && (select.having.is_none() && select.qualify.is_none())
            && (select.lateral_views.is_empty() && select.cluster_by.is_empty())
            && (select.distribute_by.is_empty() && select.sort_by.is_empty());
        let plan = has_plain_clauses.then(|| self.groups(select, scope))??;
        if query.order_by.is_none() && query.limit_clause.is_none() && query.fetch.is_none() {
            return Some(plan);
        }
        let mut rest = self.placeholder(plan);
        (rest.order_by, rest.fetch) = (query.order_by.clone(), query.fetch.clone());
        rest.limit_clause = query.limit_clause.clone();
        self.plan_bound(rest, scope).ok()
    }

    fn groups(&self, select: &Select, scope: &Scope) -> Option<LogicalPlan> {
        let [from] = &select.from[..] else { return None };
        let mut input = self.context.planned.plan_of(&from.relation)?;
        let (planner, schema) = (self.datafusion(), Arc::clone(input.schema()));
        let plain = |expr: &ast::Expr| {
            let expr = planner.sql_to_expr(expr.clone(), &schema, &mut scope.planner_context());
            expr.ok().filter(|expr| !contains(expr, is_unusual))
        };
        let item = |item: &SelectItem| match item {
            SelectItem::UnnamedExpr(expr) => plain(expr),
            SelectItem::ExprWithAlias { expr, alias } => Some(match plain(expr)? {
                Expr::Column(column) if column.name == alias.value => column.into(),
                other => other.alias(&alias.value),
            }),
            _ => None,
        };
        let items = select.projection.iter().map(item).collect::<Option<Vec<_>>>()?;
        let key = |key: &ast::Expr| match key {
            ast::Expr::Value(place) => {
                let place: usize = place.to_string().parse().ok()?;
                Some(items.get(place.checked_sub(1)?)?.clone().unalias())
            }
            other => plain(other).filter(|key| key.as_literal().is_none()),
        };
        let keys: Vec<_> = match &select.group_by {
            GroupByExpr::All(modifiers) if modifiers.is_empty() => {
                let keys = items.iter().filter(|item| !contains(item, is_call));
                keys.map(|key| key.clone().unalias()).collect()
            }
            GroupByExpr::Expressions(keys, modifiers) if modifiers.is_empty() => {
                keys.iter().map(key).collect::<Option<_>>()?
            }
            _ => return None,
        };
        if let Some(condition) = &select.selection {
            let condition = plain(condition).filter(|it| !contains(it, is_call))?;
            input = LogicalPlanBuilder::from(input).filter(condition).ok()?.build().ok()?;
        }
        if keys.is_empty() && !items.iter().any(|item| contains(item, is_call)) {
            return Projection::try_new(items, Arc::new(input)).ok().map(LogicalPlan::Projection);
        }
        aggregate(input, keys, items).ok()?
    }
}

fn is_name_or_place(expr: &ast::Expr) -> bool {
    use ast::Expr::{CompoundIdentifier, Identifier, Value};
    matches!(expr, Identifier(_) | CompoundIdentifier(_) | Value(_))
}

fn contains(expr: &Expr, test: fn(&Expr) -> bool) -> bool {
    expr.exists(|part| Ok(test(part))).unwrap_or(true)
}

fn is_call(expr: &Expr) -> bool {
    matches!(expr, Expr::AggregateFunction(_))
}

/// Whether DataFusion's planner does more for it than to find its aggregates.
fn is_unusual(expr: &Expr) -> bool {
    match expr {
        Expr::AggregateFunction(call) => {
            call.func.name() == "grouping"
                || call.params.args.iter().any(|it| contains(it, is_call))
        }
        other => matches!(
            other,
            Expr::WindowFunction(_)
                | Expr::Unnest(_)
                | Expr::GroupingSet(_)
                | Expr::Placeholder(_)
                | Expr::OuterReferenceColumn(..)
                | Expr::ScalarSubquery(_)
                | Expr::InSubquery(_)
                | Expr::SetComparison(_)
                | Expr::Exists(_)
        ),
    }
}

/// None if a key is an aggregate, or an item reads a column that is no key.
fn aggregate(input: LogicalPlan, keys: Vec<Expr>, items: Vec<Expr>) -> Result<Option<LogicalPlan>> {
    let (mut outputs, mut places) = (vec![], HashMap::new());
    let mut add = |expr: &Expr| {
        let place = *places.entry(expr.clone()).or_insert(outputs.len());
        outputs.extend((place == outputs.len()).then(|| expr.clone()));
        outputs.len()
    };
    let key_count = keys.iter().map(&mut add).last().unwrap_or(0);
    for item in &items {
        item.apply(|part| {
            let is_found = is_call(part).then(|| add(part)).is_some();
            Ok(if is_found { TreeNodeRecursion::Jump } else { TreeNodeRecursion::Continue })
        })?;
    }
    if keys.iter().any(|key| contains(key, is_call)) {
        return Ok(None);
    }
    let calls = outputs.split_off(key_count);
    let groups = Aggregate::try_new(Arc::new(input), outputs, calls)?;
    let (columns, mut reads_input) = (groups.schema.columns(), false);
    let mut replace = |part: Expr| match places.get(&part) {
        Some(&place) => {
            Ok(Transformed::new(columns[place].clone().into(), true, TreeNodeRecursion::Jump))
        }
        None => {
            reads_input |= matches!(part, Expr::Column(_));
            Ok(Transformed::no(part))
        }
    };
    let items = items.into_iter().map(|item| Ok(item.transform_down(&mut replace)?.data));
    let items = items.collect::<Result<Vec<_>>>()?;
    let groups = LogicalPlan::Aggregate(groups);
    if reads_input {
        return Ok(None);
    }
    // Each rule looks up each column of a projection among all the others.
    if items.iter().map(Expr::try_as_col).eq(columns.iter().map(Some)) {
        return Ok(Some(groups));
    }
    Ok(Some(LogicalPlan::Projection(Projection::try_new(items, Arc::new(groups))?)))
}
