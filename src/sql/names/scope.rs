//! The names that a part of a query can see.

use std::cell::OnceCell;
use std::rc::Rc;

use datafusion::common::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::planner::PlannerContext;
use sqlparser::ast::Ident;
use sqlparser::tokenizer::Span;

use super::columns::Columns;
use super::identifier::matches;
use crate::error::{ErrorKind, refusal};
use crate::optimizer::is_volatile;

#[derive(Clone, Default)]
pub(crate) struct Scope {
    ctes: Vec<Rc<Cte>>,
    /// The columns of each enclosing `FROM` clause, the outermost first.
    outer: Vec<Columns>,
    pub is_in_query: bool,
}

pub(crate) struct Cte {
    name: String,
    plan: LogicalPlan,
    /// Where the query first names it. The planner may come by one place twice.
    first_use: OnceCell<Span>,
    /// Whether its rows are shared by all uses, or the query has asked for each to have its own.
    is_repeatable: bool,
}

impl Cte {
    /// Rows that depend on `random()` can be read only once if each use would compute them anew.
    pub fn read_at(&self, place: Span) -> Result<LogicalPlan> {
        if *self.first_use.get_or_init(|| place) != place
            && !self.is_repeatable
            && is_volatile(&self.plan)?
        {
            let message = format!(
                "'{}' depends on random() or uuid() and is read twice: save it with CREATE TABLE first",
                self.name
            );
            return Err(refusal(ErrorKind::Plan, message, place));
        }
        Ok(self.plan.clone())
    }
}

impl Scope {
    pub fn add_cte(&mut self, name: String, plan: LogicalPlan) {
        self.ctes.push(Rc::new(Cte {
            name,
            plan,
            first_use: OnceCell::new(),
            is_repeatable: false,
        }));
    }

    pub fn add_repeatable_cte(&mut self, name: String, plan: LogicalPlan) {
        self.ctes.push(Rc::new(Cte {
            name,
            plan,
            first_use: OnceCell::new(),
            is_repeatable: true,
        }));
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

    pub fn in_query(&self) -> Self {
        Self { is_in_query: true, ..self.clone() }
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
