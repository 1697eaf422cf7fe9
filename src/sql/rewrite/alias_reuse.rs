//! Binding a select list so that later items, and `WHERE`, can use its aliases.

use std::collections::HashSet;
use std::ops::ControlFlow;

use datafusion::common::Result;
use sqlparser::ast::{Expr, Ident, Select, SelectItem, Visit, visit_expressions};

use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::{column_names, matches};
use crate::sql::names::scope::Scope;
use crate::sql::planner::Planner;

/// In lower case, the first part of each name in the list and the `WHERE` of `select`, if it has aliases.
pub(crate) fn names_read(select: &Select) -> HashSet<String> {
    fn add(node: &impl Visit, names: &mut HashSet<String>) {
        let _ = visit_expressions(node, |expr| {
            let first = match expr {
                Expr::Identifier(name) => Some(name),
                Expr::CompoundIdentifier(path) => path.first(),
                _ => None,
            };
            names.extend(first.map(|name| name.value.to_lowercase()));
            ControlFlow::<()>::Continue(())
        });
    }
    let mut names = HashSet::new();
    if select.projection.iter().any(|item| matches!(item, SelectItem::ExprWithAlias { .. })) {
        add(&select.projection, &mut names);
        add(&select.selection, &mut names);
    }
    names
}

impl Planner<'_> {
    /// Offers the alias of a bound item to what follows, unless a column has its name.
    pub(crate) fn offer_alias(
        &self,
        alias: &Ident,
        value: &Expr,
        columns: &Columns,
        scope: &Scope,
    ) -> Result<()> {
        if !column_names(columns).any(|column| matches(alias, column)) {
            let context = &mut scope.planner_context();
            let value = self.datafusion().sql_to_expr(value.clone(), columns, context)?;
            columns.aliases.add(&alias.value, value);
        }
        Ok(())
    }

    /// The name of `item` should it turn out to use an alias or a macro, since DataFusion would name
    /// it after all that they stand for.
    pub(crate) fn written_name(&self, item: &SelectItem, columns: &Columns) -> Option<Ident> {
        if columns.aliases.is_empty() && self.environment.definitions.macros.is_empty() {
            return None;
        }
        match item {
            SelectItem::UnnamedExpr(Expr::Identifier(name)) => Some(name.clone()),
            SelectItem::UnnamedExpr(expr) => Some(Ident::new(expr.to_string())),
            _ => None,
        }
    }
}
