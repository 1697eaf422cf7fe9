//! The names that a part of a query can see.

use std::rc::Rc;

use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::planner::PlannerContext;
use sqlparser::ast::Ident;

use super::columns::Columns;
use super::identifier::matches;

#[derive(Clone, Default)]
pub(crate) struct Scope {
    ctes: Vec<Rc<Cte>>,
    /// The columns of each enclosing `FROM` clause, the outermost first.
    outer: Vec<Columns>,
}

pub(crate) struct Cte {
    pub name: String,
    pub plan: LogicalPlan,
}

impl Scope {
    pub fn add_cte(&mut self, name: String, plan: LogicalPlan) {
        self.ctes.push(Rc::new(Cte { name, plan }));
    }

    pub fn cte(&self, name: &Ident) -> Option<&Cte> {
        let newest_first = || self.ctes.iter().rev().map(|cte| &**cte);
        let exact = newest_first().find(|cte| cte.name == name.value);
        exact.or_else(|| newest_first().find(|cte| matches(name, &cte.name)))
    }

    pub fn cte_names(&self) -> impl Iterator<Item = &str> {
        self.ctes.iter().map(|cte| cte.name.as_str())
    }

    /// The scope of a subquery that may refer to `columns`.
    pub fn within(&self, columns: &Columns) -> Self {
        let mut inner = self.clone();
        inner.outer.push(columns.clone());
        inner
    }

    /// The columns of the enclosing queries, the nearest first.
    pub fn outer(&self) -> impl Iterator<Item = &Columns> {
        self.outer.iter().rev()
    }

    pub fn planner_context(&self) -> PlannerContext {
        let mut context = PlannerContext::new();
        self.outer
            .iter()
            .for_each(|columns| context.append_outer_query_schema(columns.schema.clone()));
        context
    }
}
