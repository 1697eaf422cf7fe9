//! The keys of an `ORDER BY` that DataFusion cannot find, or takes for something else.

use std::ops::ControlFlow;

use datafusion::common::DataFusionError;
use sqlparser::ast::{
    Distinct, Expr, GroupByExpr, Ident, OrderBy, OrderByExpr, OrderByKind, Query, Select,
    SelectItem, SetExpr, Value, visit_expressions,
};

use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::{column_names, function_name, matches, position};
use crate::sql::parser::tree::has_part;

pub(crate) fn keys_of(order_by: &Option<OrderBy>) -> &[OrderByExpr] {
    match order_by {
        Some(OrderBy { kind: OrderByKind::Expressions(keys), .. }) => keys,
        _ => &[],
    }
}

fn is_all(name: &Ident) -> bool {
    name.quote_style.is_none() && matches(name, "all")
}

/// Whether `ORDER BY ALL` cannot tell the columns from the select list: a struct unnests to several.
pub(crate) fn sorts_unnested_by_all(query: &Query) -> bool {
    let unnests =
        |part: &Expr| matches!(part, Expr::Function(call) if function_name(call) == "unnest");
    matches!(keys_of(&query.order_by), [OrderByExpr { expr: Expr::Identifier(name), .. }] if is_all(name))
        && query.body.as_select().is_some_and(|select| has_part(&select.projection, unnests))
}

/// Writes `ALL` and `#2` as positions, unless a column or an alias has that name.
pub(crate) fn sort_by_places(select: &Select, order_by: &mut Option<OrderBy>, columns: &Columns) {
    let Some(OrderBy { kind: OrderByKind::Expressions(keys), .. }) = order_by else { return };
    let aliases = select.projection.iter().filter_map(|item| match item {
        SelectItem::ExprWithAlias { alias, .. } => Some(alias.value.as_str()),
        _ => None,
    });
    let is_free =
        |name: &Ident| !column_names(columns).chain(aliases.clone()).any(|it| matches(name, it));
    let width = match &select.projection[..] {
        [SelectItem::Wildcard(_)] => columns.fields().len(),
        items => items.len(),
    };
    for key in std::mem::take(keys) {
        let places = match &key.expr {
            Expr::Identifier(name) if keys.is_empty() && is_all(name) && is_free(name) => 1..=width,
            Expr::Identifier(name) if let Some(at) = position(name).filter(|_| is_free(name)) => {
                at..=at
            }
            _ => {
                keys.push(key);
                continue;
            }
        };
        let number = |place: usize| Expr::value(Value::Number(place.to_string(), false));
        keys.extend(places.map(|place| OrderByExpr { expr: number(place), ..key.clone() }));
    }
}

/// An alias still sorts by its own item after it has been renamed for being a repeat.
pub(crate) fn follow_renamed(order_by: &mut Option<OrderBy>, renamed: &[(String, String)]) {
    let Some(OrderBy { kind: OrderByKind::Expressions(keys), .. }) = order_by else { return };
    for key in keys {
        if let Expr::Identifier(name) = &mut key.expr
            && let Some((_, new)) = renamed.iter().rfind(|(old, _)| matches(name, old))
        {
            name.value.clone_from(new);
        }
    }
}

/// In `SELECT DISTINCT x % 2 … ORDER BY x % 2`, DataFusion does not see that the key is selected.
pub(crate) fn sort_distinct_by_place(select: &Select, order_by: &mut Option<OrderBy>) {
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

/// A `SELECT DISTINCT` with `DISTINCT ON` of every item, if it may sort by something that is no item.
pub(crate) fn as_distinct_on(query: &Query) -> Option<Query> {
    let select = query.body.as_select().filter(|it| it.distinct == Some(Distinct::Distinct))?;
    let is_item = |key: &Expr| {
        select.projection.iter().any(|item| match (item, key) {
            (SelectItem::ExprWithAlias { alias, .. }, Expr::Identifier(name))
                if matches(name, &alias.value) =>
            {
                true
            }
            (SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. }, _) => {
                expr == key
            }
            _ => false,
        })
    };
    let is_selected = |key: &OrderByExpr| {
        matches!(&key.expr, Expr::Identifier(name) if is_all(name))
            || place_of(&key.expr).is_some()
            || is_item(&key.expr)
    };
    let is_one_column = |item: &SelectItem| {
        matches!(item, SelectItem::UnnamedExpr(_) | SelectItem::ExprWithAlias { .. })
            && !has_part(
                item,
                |part| matches!(part, Expr::Function(call) if matches!(&*function_name(call), "columns" | "unnest")),
            )
    };
    if keys_of(&query.order_by).iter().all(is_selected)
        || !select.projection.iter().all(is_one_column)
        || select.into.is_some()
    {
        return None;
    }
    let place = |at: usize| Expr::value(Value::Number(at.to_string(), false));
    let distinct = Some(Distinct::On((1..=select.projection.len()).map(place).collect()));
    let body = Box::new(SetExpr::Select(Box::new(Select { distinct, ..select.clone() })));
    Some(Query { body, ..query.clone() })
}

/// Whether this is DataFusion's refusal to sort a `SELECT DISTINCT` by a column that it leaves out.
pub(crate) fn sorts_distinct_by_other(error: &DataFusionError) -> bool {
    matches!(error.find_root(), DataFusionError::Plan(message) if message.starts_with("For SELECT DISTINCT"))
}

/// The places, from 1, of the items that compute something from a group's keys or aggregates and
/// have no alias, such as `sum(x) / 2`. DataFusion refuses to sort by such a place.
pub(crate) fn computed_places(select: &Select, is_aggregate: impl Fn(&str) -> bool) -> Vec<usize> {
    let calls = |part: &Expr, test: &dyn Fn(&str) -> bool| matches!(part, Expr::Function(call) if call.over.is_none() && test(&function_name(call)));
    let is_computed = |expr: &Expr, place: usize| {
        let is_key = match &select.group_by {
            GroupByExpr::All(_) => !has_part(expr, |part| calls(part, &is_aggregate)),
            GroupByExpr::Expressions(keys, _) => {
                keys.iter().any(|key| key == expr || place_of(key) == Some(place))
            }
        };
        // A second copy of these would have other values than the one that is shown.
        let varies = |name: &str| name.contains("rand") || name.contains("uuid");
        !matches!(expr, Expr::Identifier(_) | Expr::CompoundIdentifier(_))
            && !is_key
            && !calls(expr, &is_aggregate)
            && !has_part(expr, |part| calls(part, &varies))
    };
    let items = select.projection.iter().zip(1..);
    items
        .filter(
            |(item, place)| matches!(item, SelectItem::UnnamedExpr(it) if is_computed(it, *place)),
        )
        .map(|(_, place)| place)
        .collect()
}

/// The place in the select list that a key such as `2` stands for.
pub(crate) fn place_of(key: &Expr) -> Option<usize> {
    let Expr::Value(value) = key else { return None };
    let Value::Number(digits, _) = &value.value else { return None };
    digits.parse().ok()
}

/// Whether DataFusion cannot sort this `select`, which is not bound yet, by a column that it leaves
/// out. It does not look below an `unnest`, and gives the cast of a column the name of that column.
pub(crate) fn hides_columns(select: &Select) -> bool {
    let unnests = |part: &Expr| match part {
        Expr::Function(call) if function_name(call) == "unnest" => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    let is_cast = |item: &SelectItem| matches!(item, SelectItem::UnnamedExpr(Expr::Cast { .. }));
    select.distinct.is_none()
        && !matches!(select.group_by, GroupByExpr::All(_))
        && (select.projection.iter().any(is_cast)
            || visit_expressions(&select.projection, unnests).is_break())
}

/// Whether `key` names a column of `FROM`, rather than one of these `aliases` or a place.
pub(crate) fn is_input_column(key: &Expr, aliases: &[String]) -> bool {
    match key {
        Expr::Identifier(name) => !aliases.iter().any(|alias| matches(name, alias)),
        other => matches!(other, Expr::CompoundIdentifier(_)),
    }
}

/// Whether `key` is more than a bare name, and has one of these `names` in it.
pub(crate) fn reads_any(key: &Expr, names: &[&String]) -> bool {
    let search = |part: &Expr| {
        let name = match part {
            Expr::Identifier(name) => Some(name),
            Expr::CompoundIdentifier(path) => path.last(),
            _ => None,
        };
        let is_found = name.is_some_and(|name| names.iter().any(|it| matches(name, it)));
        if is_found { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    match key {
        Expr::Nested(inner) => reads_any(inner, names),
        Expr::Identifier(_) => false,
        _ => !names.is_empty() && visit_expressions(key, search).is_break(),
    }
}
