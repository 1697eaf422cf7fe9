//! `UNPIVOT`: a row for each of some columns, as an `unnest` of their names beside one of their values.

use std::collections::HashSet;

use arrow::datatypes::DataType;
use datafusion::common::{Column, Result, internal_err};
use datafusion::functions_nested::expr_fn::make_array;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, lit};
use sqlparser::ast::{self, ExprWithAlias, Ident, SelectItem, Spanned, Value, ValueWithSpan};
use sqlparser::tokenizer::Span;

use crate::error::{ErrorKind, refusal};
use crate::optimizer::plans::{NameGenerator, filter, project};
use crate::sql::names::columns::Columns;
use crate::sql::names::repeats::TakenNames;
use crate::sql::names::scope::Scope;
use crate::sql::parser::tree::{call, select_of};
use crate::sql::planner::Planner;

/// The clauses of an `UNPIVOT`, as `lower::pivot` leaves them.
pub(crate) struct Unpivot {
    pub name: Ident,
    pub value: ast::Expr,
    pub columns: Vec<ExprWithAlias>,
    pub keeps_nulls: bool,
}

impl Planner<'_> {
    pub(crate) fn unpivot(
        &self,
        rows: LogicalPlan,
        unpivot: Unpivot,
        scope: &Scope,
    ) -> Result<LogicalPlan> {
        let Some(list) = unpivot.columns.first().and_then(|it| select_of(&it.expr)) else {
            return internal_err!("UNPIVOT was not lowered");
        };
        let columns = Columns::from(rows.schema().clone());
        let value_names = parts(unpivot.value).into_iter().map(|part| match part {
            ast::Expr::Identifier(name) => Ok(name.value),
            other => Err(refusal(ErrorKind::Plan, "a name is needed here", other.span())),
        });
        let value_names = value_names.collect::<Result<Vec<_>>>()?;

        let (mut labels, mut lists) = (Vec::new(), vec![Vec::new(); value_names.len()]);
        let mut used: HashSet<Column> = HashSet::new();
        for (entry, alias) in self.entries(list.projection.clone(), &columns)? {
            let (span, values) = (entry.span(), parts(entry));
            if values.len() != lists.len() {
                let message =
                    format!("UNPIVOT needs {} columns here, not {}", lists.len(), values.len());
                return Err(refusal(ErrorKind::Plan, message, span));
            }
            let mut names = Vec::new();
            for (value, list) in values.into_iter().zip(&mut lists) {
                let value = self.expr(value, &columns, scope)?;
                let read = Vec::from_iter(value.column_refs());
                let [column] = &read[..] else {
                    return Err(refusal(
                        ErrorKind::Plan,
                        "each item of UNPIVOT must read one column",
                        span,
                    ));
                };
                names.push(column.name.clone());
                used.insert(Column::clone(column));
                list.push((value, span));
            }
            labels.push(lit(alias.unwrap_or_else(|| names.join("_"))));
        }
        let lists = lists.into_iter().map(|list| self.list_of(list, &columns, scope));
        let lists = std::iter::once(Ok(make_array(labels))).chain(lists);
        let (lists, elements) =
            NameGenerator::new("unpivot ".into()).alias(lists.collect::<Result<Vec<_>>>()?);

        let kept: Vec<_> = columns.shown().filter(|it| !used.contains(it)).collect();
        let unnested = elements.iter().filter_map(|it| it.try_as_col().cloned()).collect();
        let rows = project(rows, kept.iter().cloned().map(Expr::Column).chain(lists))?;
        let rows = LogicalPlanBuilder::from(rows)
            .unnest_columns_with_options(unnested, Default::default())?;
        let are_present = elements[1..].iter().filter(|_| !unpivot.keeps_nulls);
        let rows = filter(rows.build()?, are_present.map(|it| it.clone().is_not_null()).collect())?;

        let mut taken = TakenNames::default();
        let names =
            kept.iter().map(|it| it.name.clone()).chain([unpivot.name.value]).chain(value_names);
        let values = kept.iter().cloned().map(Expr::Column).chain(elements);
        self.context
            .types
            .query(project(rows, values.zip(names).map(|(it, name)| it.alias(taken.free(&name))))?)
    }

    /// Each item with its alias, once stars and `COLUMNS` are written out.
    fn entries(
        &self,
        mut items: Vec<SelectItem>,
        columns: &Columns,
    ) -> Result<Vec<(ast::Expr, Option<String>)>> {
        self.expand_columns_in_items(&mut items, columns)?;
        let mut entries = Vec::new();
        for item in items {
            match item {
                SelectItem::UnnamedExpr(expr) => entries.push((expr, None)),
                SelectItem::ExprWithAlias { expr, alias } => {
                    entries.push((expr, Some(alias.value)))
                }
                star => {
                    let all = self.columns_of_star(star, columns)?;
                    entries.extend(all.into_iter().map(|it| (it.value, Some(it.name))));
                }
            }
        }
        Ok(entries)
    }

    /// A list of `values`. DataFusion would make numbers of text to find them one type.
    fn list_of(&self, values: Vec<(Expr, Span)>, columns: &Columns, scope: &Scope) -> Result<Expr> {
        let mut is_text = None;
        for (value, span) in &values {
            let own = match value.get_type(&**columns)? {
                DataType::Null => continue,
                DataType::Dictionary(_, values) => values.is_string(),
                other => other.is_string(),
            };
            if *is_text.get_or_insert(own) != own {
                let message = "UNPIVOT cannot put text and other values in one column: cast them, as in COLUMNS(*)::VARCHAR";
                return Err(refusal(ErrorKind::Plan, message, *span));
            }
        }
        let values = values.into_iter().map(|(value, span)| self.context.planned.expr(value, span));
        self.expr(call("make_array", values.collect()), columns, scope)
    }
}

/// The members of `(a, b)`, or else `expr` alone. Text stands for a name.
fn parts(expr: ast::Expr) -> Vec<ast::Expr> {
    match expr {
        ast::Expr::Nested(inner)
            if matches!(
                *inner,
                ast::Expr::Tuple(_) | ast::Expr::Identifier(_) | ast::Expr::Value(_)
            ) =>
        {
            parts(*inner)
        }
        ast::Expr::Tuple(members) => members.into_iter().flat_map(parts).collect(),
        ast::Expr::Value(ValueWithSpan { value: Value::SingleQuotedString(name), span }) => {
            vec![ast::Expr::Identifier(Ident::with_span(span, name))]
        }
        other => vec![other],
    }
}
