//! The keys of an `ORDER BY` that DataFusion cannot find, or takes for something else.

use std::ops::ControlFlow;

use sqlparser::ast::{
    Distinct, Expr, GroupByExpr, OrderBy, OrderByKind, Select, SelectItem, Value, visit_expressions,
};

use crate::sql::names::identifier::{function_name, matches};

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
