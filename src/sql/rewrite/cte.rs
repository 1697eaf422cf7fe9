//! `WITH` and `WITH RECURSIVE`.

use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, TableReference};
use datafusion::logical_expr::planner::ContextProvider;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use sqlparser::ast::{Cte, SetExpr, SetOperator, SetQuantifier, With};

use crate::error::{ErrorKind, refusal};
use crate::sql::names::relation::{aliased, renamed};
use crate::sql::names::scope::Scope;
use crate::sql::parser::tree::{blank, query_of};
use crate::sql::planner::Planner;
use crate::sql::schema::nullable;

impl Planner<'_> {
    pub(crate) fn with_ctes(&self, with: Option<With>, scope: &Scope) -> Result<Scope> {
        let mut scope = scope.clone();
        let Some(With { recursive, cte_tables, .. }) = with else { return Ok(scope) };
        let inherited = scope.cte_names().count();
        for mut cte in cte_tables {
            let name = cte.alias.name.clone();
            if scope.cte_names().skip(inherited).any(|own| own == name.value) {
                let message = format!("the WITH clause defines '{}' twice", name.value);
                return Err(refusal(ErrorKind::Plan, message, name.span));
            }
            let plan = match recursive {
                true => self.recursive_cte(&mut cte, &scope)?,
                false => None,
            };
            let plan = plan.map_or_else(|| self.query(cte.query, &scope), Ok)?;
            scope.add_cte(name.value, aliased(plan, cte.alias)?);
        }
        Ok(scope)
    }

    /// `None` if the CTE does not refer to itself after all.
    fn recursive_cte(&self, cte: &mut Cte, scope: &Scope) -> Result<Option<LogicalPlan>> {
        let SetExpr::SetOperation { op: SetOperator::Union, set_quantifier, left, right } =
            &*cte.query.body
        else {
            return Ok(None);
        };
        let name = &cte.alias.name.value;
        let mut scope = self.with_ctes(cte.query.with.clone(), scope)?;
        let start = self.query(query_of((**left).clone()), &scope)?;
        let start = renamed(start, cte.alias.columns.iter().map(|column| &column.name))?;
        let schema = nullable(start.schema().fields());
        let table = self.context.create_cte_work_table(name, schema)?;
        let scan = LogicalPlanBuilder::scan(TableReference::bare(&**name), table.clone(), None)?;
        scope.add_cte(name.clone(), scan.build()?);

        let step = self.query(query_of((**right).clone()), &scope)?;
        let search = step.apply_with_subqueries(|node| match node {
            LogicalPlan::TableScan(scan) if Arc::ptr_eq(&scan.source, &table) => {
                Ok(TreeNodeRecursion::Stop)
            }
            _ => Ok(TreeNodeRecursion::Continue),
        })?;
        if search != TreeNodeRecursion::Stop {
            return Ok(None);
        }
        let distinct = !matches!(set_quantifier, SetQuantifier::All | SetQuantifier::AllByName);
        let plan = LogicalPlanBuilder::from(start).to_recursive_query(name.clone(), step, distinct);
        // Its ORDER BY and LIMIT apply to all that the recursion yields.
        let mut rest = std::mem::replace(&mut cte.query, blank());
        (rest.with, rest.body) = (None, self.placeholder(plan?.build()?).body);
        self.query(rest, &scope).map(Some)
    }
}
