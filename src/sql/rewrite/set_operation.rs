//! The body of a query: a select, `VALUES`, or a set operation over bodies.

use datafusion::common::Result;
use sqlparser::ast::{Ident, SetExpr, SetQuantifier, Spanned};

use super::limit::RankClauses;
use crate::error::{ErrorKind, refusal};
use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::{bind_name, column_names};
use crate::sql::names::relation::renamed;
use crate::sql::names::scope::Scope;
use crate::sql::parser::tree::{blank, query_of};
use crate::sql::planner::Planner;

impl Planner<'_> {
    pub(crate) fn bind_body(&self, body: &mut SetExpr, scope: &Scope) -> Result<()> {
        match body {
            SetExpr::Select(select) if RankClauses::has_distinct_on(select) => {
                let mut query = query_of(std::mem::replace(body, *blank().body));
                self.bind_query(&mut query, scope)?;
                *body = SetExpr::Query(query);
                Ok(())
            }
            SetExpr::Select(select) => self.bind_select(select, &mut None, scope),
            SetExpr::Query(query) => self.bind_query(query, scope),
            SetExpr::SetOperation {
                left,
                right,
                set_quantifier:
                    SetQuantifier::ByName | SetQuantifier::AllByName | SetQuantifier::DistinctByName,
                ..
            } => {
                let plan = |side: &mut Box<SetExpr>| {
                    self.query(query_of(*std::mem::replace(side, blank().body)), scope)
                };
                let (first, second) = (plan(left)?, plan(right)?);
                let mut names: Vec<_> = column_names(second.schema()).map(Ident::new).collect();
                for name in &mut names {
                    bind_name(name, column_names(first.schema()))?;
                }
                *right = self.placeholder(renamed(second, names.iter())?).body;
                *left = self.placeholder(first).body;
                Ok(())
            }
            SetExpr::SetOperation { left, right, .. } => {
                self.bind_body(left, scope)?;
                self.bind_body(right, scope)
            }
            SetExpr::Values(rows) => self.binder(scope, &Columns::default()).bind(rows),
            other => Err(refusal(ErrorKind::Plan, "only a query can stand here", other.span())),
        }
    }
}
