//! What a `GROUP BY` groups by, and the forms of it that DataFusion lacks.

use datafusion::common::Result;
use datafusion::logical_expr::LogicalPlan;
use sqlparser::ast::{BinaryOperator, Expr, GroupByExpr, Ident, Select, SelectItem, Value};

use crate::optimizer::dependencies::with_dependencies_on;
use crate::sql::names::identifier::matches;
use crate::sql::parser::tree;

/// `GROUP BY (a, b)` groups by each of them, where DataFusion would group by one struct.
pub(crate) fn flatten_keys(select: &mut Select) {
    let GroupByExpr::Expressions(keys, _) = &mut select.group_by else { return };
    let members = |key| match key {
        Expr::Tuple(members) if !members.is_empty() => members,
        other => vec![other],
    };
    *keys = std::mem::take(keys).into_iter().flat_map(members).collect();
}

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

/// The `rows` of a `select` that is not bound yet. DataFusion groups them by each column that the
/// keys determine as well, so that it may be selected. A key that is computed determines none.
pub(crate) fn with_usable_dependencies(rows: LogicalPlan, select: &Select) -> Result<LogicalPlan> {
    let has_keys =
        !matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty());
    let grouped = grouped_columns(select);
    with_dependencies_on(rows, |column| !has_keys || grouped.iter().any(|key| matches(key, column)))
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
