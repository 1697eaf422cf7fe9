//! `PIVOT`: a column for each value of a key, as an aggregate of the rows that have that value.

use std::collections::HashSet;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, Result, internal_err};
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::functions_aggregate::expr_fn::{first_value, max};
use datafusion::logical_expr::utils::{conjunction, find_aggregate_exprs};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, ident, lit};
use sqlparser::ast::{self, ExprWithAlias, GroupByExpr, SelectItem, Spanned};
use sqlparser::tokenizer::Span;

use super::pivot_values::Heading;
use crate::error::{ErrorKind, refusal};
use crate::optimizer::plans::{NameGenerator, all_not_distinct, project};
use crate::sql::names::columns::Columns;
use crate::sql::names::repeats::TakenNames;
use crate::sql::names::scope::Scope;
use crate::sql::parser::limits;
use crate::sql::parser::lower::pivot::NO_AGGREGATE;
use crate::sql::parser::lower::tokens::is_marker;
use crate::sql::parser::tree::{arguments, call, select_of};
use crate::sql::planner::Planner;

/// Each filtered aggregate looks at every row. With more than these, grouping by the keys first is
/// quicker, unless it merges hardly any rows.
const MAX_FILTERS_ON_ROWS: usize = 12;

/// An expression of `USING`.
struct Measure {
    value: Expr,
    name: String,
    is_aliased: bool,
}

impl Planner<'_> {
    /// `clauses` are as `lower::pivot` leaves them.
    pub(crate) fn pivot(
        &self,
        rows: LogicalPlan,
        clauses: &[ExprWithAlias],
        scope: &Scope,
    ) -> Result<LogicalPlan> {
        let [ExprWithAlias { expr: ast::Expr::Function(clauses), .. }] = clauses else {
            return internal_err!("PIVOT was not lowered");
        };
        let mut on = arguments(clauses).unwrap_or_default();
        let Some(select) = on.pop().and_then(select_of) else {
            return internal_err!("PIVOT was not lowered");
        };
        let span = select.select_token.0.span;
        let columns = Columns::from(rows.schema().clone());
        let (mut keys, mut headings) = (Vec::new(), vec![Heading::default()]);
        for [key, values] in on.as_chunks().0 {
            let parts = match key {
                ast::Expr::Tuple(parts) => parts.clone(),
                other => vec![ast::Expr::clone(other)],
            };
            let parts = parts.into_iter().map(|part| self.expr(part, &columns, scope));
            let parts = parts.collect::<Result<Vec<_>>>()?;
            let own = self.pivot_values(&rows, &parts, values, scope, key.span())?;
            check_width(headings.len() * own.len(), key.span())?;
            headings =
                headings.iter().flat_map(|it| own.iter().map(|next| it.then(next))).collect();
            keys.extend(parts);
        }
        let measures =
            self.measures(select.projection.clone(), !keys.is_empty(), &columns, scope)?;
        check_width(headings.len() * measures.len(), span)?;

        let groups = match &select.group_by {
            GroupByExpr::Expressions(groups, _) if !groups.is_empty() => {
                let groups = groups.iter().map(|it| self.expr(it.clone(), &columns, scope));
                let groups = groups.collect::<Result<Vec<_>>>()?;
                if groups.iter().any(|group| group.as_literal().is_some()) {
                    return Err(refusal(
                        ErrorKind::Plan,
                        "PIVOT groups by columns, not by positions",
                        span,
                    ));
                }
                groups
            }
            _ if keys.is_empty() => Vec::new(),
            _ => {
                let used = keys.iter().chain(measures.iter().map(|it| &it.value));
                let used: HashSet<&Column> = used.flat_map(Expr::column_refs).collect();
                columns.shown().filter(|it| !used.contains(it)).map(Expr::Column).collect()
            }
        };
        if groups.is_empty() && headings.is_empty() {
            return Err(refusal(ErrorKind::Plan, "PIVOT found no values to make columns of", span));
        }
        self.context.types.query(spread(rows, groups, keys, &headings, &measures)?)
    }

    /// With keys and no `USING`, rows are counted.
    fn measures(
        &self,
        mut items: Vec<SelectItem>,
        has_keys: bool,
        columns: &Columns,
        scope: &Scope,
    ) -> Result<Vec<Measure>> {
        if matches!(&items[..], [SelectItem::UnnamedExpr(ast::Expr::Identifier(it))] if is_marker(it, NO_AGGREGATE))
        {
            let count = call("count", vec![ast::Expr::value(ast::Value::Boolean(true))]);
            items = Vec::from_iter(has_keys.then_some(SelectItem::UnnamedExpr(count)));
        }
        self.expand_columns_in_items(&mut items, columns)?;
        // One binder for all, so that calls which differ get names that differ.
        let mut binder = self.binder(scope, columns);
        let mut measure = |item: SelectItem| {
            let refuse = |span| {
                refusal(ErrorKind::Plan, "PIVOT needs an aggregate here, such as sum(x)", span)
            };
            let (mut expr, alias) = match item {
                SelectItem::UnnamedExpr(expr) => (expr, None),
                SelectItem::ExprWithAlias { expr, alias } => (expr, Some(alias.value)),
                star => return Err(refuse(star.span())),
            };
            let (span, is_aliased) = (expr.span(), alias.is_some());
            let name = alias.unwrap_or_else(|| expr.to_string());
            binder.bind(&mut expr)?;
            let value =
                self.datafusion().sql_to_expr(expr, columns, &mut scope.planner_context())?;
            match find_aggregate_exprs([&value]).is_empty() {
                true => Err(refuse(span)),
                false => Ok(Measure { value, name, is_aliased }),
            }
        };
        items.into_iter().map(&mut measure).collect()
    }
}

fn check_width(count: usize, span: Span) -> Result<()> {
    limits::check(count, limits::MAX_PIVOT_COLUMNS, "columns from one PIVOT", span)
}

fn spread(
    rows: LogicalPlan,
    groups: Vec<Expr>,
    mut keys: Vec<Expr>,
    headings: &[Heading],
    measures: &[Measure],
) -> Result<LogicalPlan> {
    let (names, mut taken) = (NameGenerator::new("pivot ".into()), TakenNames::default());
    let mut shown: Vec<_> = groups.iter().map(|it| taken.free(&it.qualified_name().1)).collect();
    let calls = find_aggregate_exprs(measures.iter().map(|it| &it.value));

    let mut inputs: Vec<_> = rows.schema().columns().into_iter().map(Expr::Column).collect();
    let (named_groups, groups) = names.alias(groups);
    let (named_keys, key_columns) = names.alias(keys);
    inputs.extend(named_groups.into_iter().chain(named_keys));
    keys = key_columns;
    let mut rows = LogicalPlanBuilder::from(project(rows, inputs)?);

    // For each call, the aggregate that gives one cell, and the cell's value where it has no rows.
    let mut cells: Vec<_> = calls.iter().map(|call| (call.clone(), None)).collect();
    if headings.len() * calls.len() > MAX_FILTERS_ON_ROWS && !keys.is_empty() {
        let (named_calls, results) = names.alias(calls.clone());
        rows = rows.aggregate(groups.iter().chain(&keys).cloned(), named_calls)?;
        let cell = |(call, result)| only_value(call, result, rows.schema());
        cells = calls.iter().zip(results).map(cell).collect::<Result<_>>()?;
    }

    let (mut aggregates, mut outputs) = (Vec::new(), groups.clone());
    let mut known: Vec<(&Heading, Vec<Expr>)> = Vec::new();
    for heading in headings {
        // DataFusion cannot compute one aggregate twice.
        if !known.iter().any(|(other, _)| other.values == heading.values) {
            let condition = conjunction(all_not_distinct(&keys, &heading.values));
            let mut results = Vec::new();
            for (call, default) in &cells {
                let name = names.next();
                aggregates.push(filtered(call.clone(), condition.clone()).alias(&name));
                results.push(
                    default.clone().into_iter().fold(ident(name), |a, b| coalesce(vec![a, b])),
                );
            }
            known.push((heading, results));
        }
        let results =
            known.iter().rfind(|(other, _)| other.values == heading.values).map(|it| &it.1);
        for measure in measures {
            let value = measure.value.clone().transform_down(|part| {
                Ok(match calls.iter().position(|call| *call == part).zip(results) {
                    Some((at, results)) => Transformed::yes(results[at].clone()),
                    None => Transformed::no(part),
                })
            })?;
            outputs.push(value.data);
            shown.push(taken.free(&match &heading.name {
                None => measure.name.clone(),
                Some(name) if measures.len() == 1 && !measure.is_aliased => name.clone(),
                Some(name) => format!("{name}_{}", measure.name),
            }));
        }
    }
    let outputs = outputs.into_iter().zip(shown).map(|(value, name)| value.unalias().alias(name));
    project(rows.aggregate(groups, aggregates)?.build()?, outputs)
}

/// An aggregate that gives the one `result` of `call` in a cell, and what `call` gives for no rows
/// unless that is NULL.
fn only_value(call: &Expr, result: Expr, schema: &DFSchema) -> Result<(Expr, Option<Expr>)> {
    let data_type = result.get_type(schema)?;
    let default = match call {
        Expr::AggregateFunction(call) => call.func.default_value(&data_type).ok(),
        _ => None,
    };
    let default = default.filter(|value| !value.is_null()).map(lit);
    // `max` is the quicker, since it need not follow input order.
    let has_max = data_type.is_numeric() || data_type.is_string() || data_type == DataType::Date32;
    Ok((if has_max { max(result) } else { first_value(result, Vec::new()) }, default))
}

fn filtered(mut call: Expr, condition: Option<Expr>) -> Expr {
    if let Expr::AggregateFunction(call) = &mut call {
        let own = call.params.filter.take().map(|it| *it);
        call.params.filter = conjunction(condition.into_iter().chain(own)).map(Box::new);
    }
    call
}
