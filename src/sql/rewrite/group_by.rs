//! What a `GROUP BY` groups by, and the forms of it that DataFusion lacks.

use sqlparser::ast::{BinaryOperator, Expr, GroupByExpr, Ident, Select, SelectItem, Value};

use crate::sql::names::identifier::matches;
use crate::sql::parser::tree;

/// The names of the keys that are plain columns, whether given by name, by alias or by place.
/// `select` is not bound yet.
pub(crate) fn grouped_columns(select: &Select) -> Vec<Ident> {
    let GroupByExpr::Expressions(keys, _) = &select.group_by else { return vec![] };
    let selected = |key: &Expr| {
        select.projection.iter().zip(1..).find_map(|(item, place): (_, usize)| match (item, key) {
            (SelectItem::ExprWithAlias { expr, alias }, Expr::Identifier(name))
                if matches(name, &alias.value) =>
            {
                Some(expr)
            }
            (
                SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. },
                Expr::Value(number),
            ) => (number.value == Value::Number(place.to_string(), false)).then_some(expr),
            _ => None,
        })
    };
    let name = |key: &Expr| match key {
        Expr::Identifier(name) => Some(name.clone()),
        Expr::CompoundIdentifier(path) => path.last().cloned(),
        _ => None,
    };
    keys.iter().flat_map(|key| [Some(key), selected(key)]).flatten().filter_map(name).collect()
}

/// Makes one group of a bound `select` that has `GROUP BY ()`, or `HAVING` and no aggregate. Tells
/// whether it has groups.
pub(crate) fn complete_grouping(select: &mut Select, has_aggregates: bool) -> bool {
    let GroupByExpr::Expressions(keys, _) = &mut select.group_by else { return true };
    let is_grouped = has_aggregates || !keys.is_empty() || select.having.is_some();
    keys.retain(|key| !matches!(key, Expr::Tuple(values) if values.is_empty()));
    if is_grouped && keys.is_empty() && !has_aggregates {
        // DataFusion makes a group only for an aggregate.
        let always =
            Expr::IsNotNull(Box::new(tree::call("count", vec![Expr::value(Value::Boolean(true))])));
        select.having = Some(match select.having.take() {
            Some(having) => Expr::BinaryOp {
                left: Box::new(always),
                op: BinaryOperator::And,
                right: Box::new(having),
            },
            None => always,
        });
    }
    is_grouped
}
