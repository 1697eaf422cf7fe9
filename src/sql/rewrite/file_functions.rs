//! `input_file_name()` and `file_row_index()` over an external table.
//!
//! DataFusion evaluates them only within its own scans. Here each becomes a column of the table,
//! with the values of `filename` or `file_row_number` and the name of the call.

use std::ops::ControlFlow;

use datafusion::common::Result;
use sqlparser::ast::{
    Expr, Ident, OrderBy, Query, Select, TableFactor, TableWithJoins, VisitMut, VisitorMut,
};

use super::external_table::ExternalTable;
use super::file_columns::exclude;
use crate::catalog::{FILE_ROW_NUMBER, FILENAME};
use crate::sql::names::identifier::{function_name, idents};
use crate::sql::names::relation::aliased;
use crate::sql::names::scope::Scope;
use crate::sql::planner::Planner;

/// Each call, and the column of a table of files that has its values.
const CALLS: [(&str, &str); 2] =
    [("input_file_name()", FILENAME), ("file_row_index()", FILE_ROW_NUMBER)];

impl Planner<'_> {
    pub(crate) fn bind_file_functions(
        &self,
        select: &mut Select,
        order_by: &mut Option<OrderBy>,
        scope: &Scope,
    ) -> Result<()> {
        let [
            TableWithJoins { relation: TableFactor::Table { name, alias, args: None, .. }, joins },
        ] = &select.from[..]
        else {
            return Ok(());
        };
        let is_cte = matches!(&idents(name)[..], [only] if scope.cte(only).is_some());
        // Any fault in the name is reported when the table is planned.
        let found = self
            .find_table(&mut name.clone())
            .ok()
            .flatten()
            .filter(|_| joins.is_empty() && !is_cte);
        let Some((name, table)) = found else { return Ok(()) };
        let Some(table) = table.downcast_ref::<ExternalTable>() else { return Ok(()) };
        let (alias, mut calls) = (alias.clone(), Calls::default());
        let _ = VisitMut::visit(select, &mut calls);
        let _ = VisitMut::visit(order_by, &mut calls);
        if calls.found.is_empty() {
            return Ok(());
        }
        let qualifier = alias.as_ref().map_or(name.table(), |it| &it.name.value).to_owned();
        let mut rows = self.external_rows(table, name, &calls.found)?;
        if let Some(alias) = alias {
            rows = aliased(rows, alias)?;
        }
        select.from[0].relation = self.context.planned.relation(rows);
        let added: Vec<_> = calls.found.iter().map(|(call, _)| *call).collect();
        select.projection.iter_mut().for_each(|item| exclude(item, &qualifier, &added));
        Ok(())
    }
}

/// Replaces the calls by columns, but not within subqueries, which have tables of their own.
#[derive(Default)]
struct Calls {
    found: Vec<(&'static str, &'static str)>,
    depth: usize,
}

impl VisitorMut for Calls {
    type Break = ();

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.depth += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        if let (Expr::Function(call), 0) = (&*expr, self.depth)
            && let Some(&known) = CALLS.iter().find(|(text, _)| {
                text.strip_suffix("()") == Some(&*function_name(call))
                    && call.to_string().eq_ignore_ascii_case(text)
            })
        {
            *expr = Expr::Identifier(Ident::with_quote('"', known.0));
            if !self.found.contains(&known) {
                self.found.push(known);
            }
        }
        ControlFlow::Continue(())
    }
}
