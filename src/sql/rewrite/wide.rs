//! `SELECT *` of a table with very many columns.
//!
//! DataFusion prints each item of a select list once for every other, to look for repeats, which
//! takes many seconds for 10,000 of them. So it plans the query with one constant in place of the
//! `*`, and its projections are then taken out of the plan.

use std::sync::Arc;

use datafusion::logical_expr::{Distinct, DistinctOn, LogicalPlan, Projection};
use sqlparser::ast::{self, Ident, OrderByKind, Query, SelectItem, SetExpr, Value};

use crate::optimizer::FEW_COLUMNS;
use crate::optimizer::plans::columns_of;
use crate::sql::context::Planned;

const CONSTANT: &str = "every column";

/// The query with a constant for its `*`, if it is of that kind.
pub(in crate::sql) fn without_wildcard(query: &Query, planned: &Planned) -> Option<Box<Query>> {
    let SetExpr::Select(select) = &*query.body else { return None };
    let ([SelectItem::Wildcard(options)], [from]) = (&select.projection[..], &select.from[..])
    else {
        return None;
    };
    let table = planned.plan_of(&from.relation).filter(|_| from.joins.is_empty())?;
    let is_place = |key: &ast::Expr| matches!(key, ast::Expr::Value(_));
    let needs_list = query.order_by.as_ref().is_some_and(|order| match &order.kind {
        OrderByKind::Expressions(keys) => keys.iter().any(|key| is_place(&key.expr)),
        OrderByKind::All(_) => true,
    });
    let needs_list = needs_list
        || matches!(&select.distinct, Some(ast::Distinct::On(keys)) if keys.iter().any(is_place));
    let is_grouped =
        !matches!(&select.group_by, ast::GroupByExpr::Expressions(keys, _) if keys.is_empty());
    let is_wide = table.schema().fields().len() > FEW_COLUMNS;
    if !is_table(&table) || !is_wide || needs_list || is_grouped || !options.to_string().is_empty()
    {
        return None;
    }
    let (expr, alias) = (ast::Expr::value(Value::Null), Ident::with_quote('"', CONSTANT));
    let projection = vec![SelectItem::ExprWithAlias { expr, alias }];
    let select = ast::Select { projection, ..ast::Select::clone(select) };
    Some(Box::new(Query { body: Box::new(SetExpr::Select(Box::new(select))), ..query.clone() }))
}

/// From the plan of that query, the plan of the first. `None` if it has any operator that would
/// not pass all columns on as they are.
pub(in crate::sql) fn with_all_columns(plan: LogicalPlan) -> Option<LogicalPlan> {
    let all = |input: Arc<LogicalPlan>| with_all_columns(Arc::unwrap_or_clone(input)).map(Arc::new);
    let is_stand_in = has_constant(&plan);
    Some(match plan {
        LogicalPlan::Projection(Projection { input, .. }) if is_stand_in => {
            Arc::unwrap_or_clone(all(input)?)
        }
        LogicalPlan::Distinct(Distinct::All(input)) => {
            LogicalPlan::Distinct(Distinct::All(all(input)?))
        }
        LogicalPlan::Distinct(Distinct::On(DistinctOn { on_expr, sort_expr, input, .. })) => {
            let input = all(input)?;
            let distinct = DistinctOn::try_new(on_expr, columns_of(&input), sort_expr, input);
            LogicalPlan::Distinct(Distinct::On(distinct.ok()?))
        }
        LogicalPlan::Limit(mut limit) => {
            limit.input = all(limit.input)?;
            LogicalPlan::Limit(limit)
        }
        LogicalPlan::Sort(mut sort) => {
            sort.input = all(sort.input)?;
            let is_known = |column| sort.input.schema().has_column(column);
            let is_whole = sort.expr.iter().flat_map(|key| key.expr.column_refs()).all(is_known);
            is_whole.then_some(LogicalPlan::Sort(sort))?
        }
        LogicalPlan::Filter(ref filter) if is_table(&filter.input) => plan,
        _ => is_table(&plan).then_some(plan)?,
    })
}

fn is_table(plan: &LogicalPlan) -> bool {
    use LogicalPlan::{Aggregate, Projection, SubqueryAlias, TableScan};
    matches!(plan, TableScan(_) | SubqueryAlias(_) | Projection(_) | Aggregate(_))
        && !has_constant(plan)
}

fn has_constant(plan: &LogicalPlan) -> bool {
    plan.schema().has_column_with_unqualified_name(CONSTANT)
}
