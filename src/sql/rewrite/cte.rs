//! `WITH` and `WITH RECURSIVE`.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, TableReference};
use datafusion::logical_expr::planner::ContextProvider;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use sqlparser::ast::{
    Cte, CteAsMaterialized, Query, SetExpr, SetOperator, SetQuantifier, Visit, With,
    visit_relations,
};

use crate::error::{ErrorKind, refusal};
use crate::optimizer::shared_ctes::{Sharing, marked};
use crate::sql::names::relation::{aliased, renamed};
use crate::sql::names::scope::Scope;
use crate::sql::parser::lower::materialized;
use crate::sql::parser::tree::{blank, query_of};
use crate::sql::planner::Planner;
use crate::sql::schema::nullable;

impl Planner<'_> {
    /// `scope` with the CTEs of `with`, which stood before `rest`.
    pub(crate) fn with_ctes(
        &self,
        with: Option<With>,
        rest: &Query,
        scope: &Scope,
    ) -> Result<Scope> {
        let mut scope = scope.clone();
        let Some(With { recursive, cte_tables, .. }) = with else { return Ok(scope) };
        let inherited = scope.cte_names().count();
        let mut mentions = HashMap::new();
        count_tables(rest, &mut mentions);
        count_tables(&cte_tables, &mut mentions);
        for mut cte in cte_tables {
            let (name, hint) = (cte.alias.name.clone(), materialized::take(&mut cte));
            if scope.cte_names().skip(inherited).any(|own| own == name.value) {
                let message = format!("the WITH clause defines '{}' twice", name.value);
                return Err(refusal(ErrorKind::Plan, message, name.span));
            }
            let plan = match recursive {
                true => self.recursive_cte(&mut cte, &scope)?,
                false => None,
            };
            let plan = plan.map_or_else(|| self.query(cte.query, &scope), Ok)?;
            let plan = aliased(plan, cte.alias)?;
            let is_repeated = mentions.get(&name.value.to_lowercase()).is_some_and(|&it| it > 1);
            let sharing = match hint {
                Some(CteAsMaterialized::Materialized) => Some(Sharing::Always),
                None if is_repeated && Sharing::is_wanted(&plan)? => Some(Sharing::IfRepeated),
                _ => None,
            };
            match sharing {
                Some(sharing) if Sharing::is_possible(&plan)? => {
                    let number = self.environment.shared_ctes.fetch_add(1, Relaxed);
                    let plan = marked(plan, &name.value, number, sharing)?;
                    scope.add_repeatable_cte(name.value, plan);
                }
                _ if hint == Some(CteAsMaterialized::NotMaterialized) => {
                    scope.add_repeatable_cte(name.value, plan);
                }
                _ => scope.add_cte(name.value, plan),
            }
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
        let mut scope = self.with_ctes(cte.query.with.clone(), &cte.query, scope)?;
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

/// Counts how often each name stands for a table in `tree`, whatever its case.
fn count_tables(tree: &impl Visit, counts: &mut HashMap<String, usize>) {
    let _: ControlFlow<()> = visit_relations(tree, |name| {
        if let Some(name) = name.0.first().and_then(|part| part.as_ident()) {
            *counts.entry(name.value.to_lowercase()).or_default() += 1;
        }
        ControlFlow::Continue(())
    });
}
