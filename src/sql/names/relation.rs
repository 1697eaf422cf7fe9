//! A planned item of a `FROM` clause, and giving it other names.

use std::sync::Arc;

use datafusion::common::{Column, Result, TableReference};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use sqlparser::ast::{Ident, TableAlias};

use super::columns::{Columns, SharedKey};
use crate::error::{ErrorKind, refusal};

/// Rows, with what their schema cannot tell about their columns.
pub(crate) struct Relation {
    pub plan: LogicalPlan,
    pub shared: Vec<SharedKey>,
    /// Whether it may read the columns of the items before it.
    pub is_lateral: bool,
}

impl From<LogicalPlan> for Relation {
    fn from(plan: LogicalPlan) -> Self {
        Self { plan, shared: Vec::new(), is_lateral: false }
    }
}

impl Relation {
    pub fn columns(&self) -> Columns {
        Columns { shared: self.shared.clone(), ..Arc::clone(self.plan.schema()).into() }
    }

    /// Gives loose columns a qualifier, without which they would clash with the other side's.
    pub fn qualified(self, other: &Columns) -> Result<Self> {
        let clashes = |name| other.has_column_with_unqualified_name(name);
        if !self.plan.schema().iter().any(|(table, field)| table.is_none() && clashes(field.name()))
        {
            return self.apart_from(other);
        }
        let name = TableReference::bare(other.unused_qualifier("subquery"));
        let plan = LogicalPlanBuilder::from(self.plan).alias(name)?.build()?;
        Ok(Self { is_lateral: self.is_lateral, ..plan.into() })
    }

    /// A subquery with no alias keeps the names of the tables inside it. Its columns get another
    /// qualifier where the other side has the same.
    fn apart_from(self, other: &Columns) -> Result<Self> {
        let clashes = |it: &Column| other.has_column(it) && is_of_subquery(&self.plan, it);
        let columns = self.plan.schema().columns();
        if !self.shared.is_empty() || !columns.iter().any(clashes) {
            return Ok(self);
        }
        let both = self.columns().merged(other);
        let table = TableReference::bare(both.unused_qualifier("subquery"));
        let apart = |column: &Column| match Expr::Column(column.clone()) {
            value if clashes(column) => value.alias_qualified(Some(table.clone()), &column.name),
            value => value,
        };
        let exprs = Vec::from_iter(columns.iter().map(apart));
        Ok(Self { plan: LogicalPlanBuilder::from(self.plan).project(exprs)?.build()?, ..self })
    }
}

fn is_of_subquery(from: &LogicalPlan, column: &Column) -> bool {
    match from {
        LogicalPlan::Join(join) => [&join.left, &join.right]
            .iter()
            .any(|side| side.schema().has_column(column) && is_of_subquery(side, column)),
        other => !matches!(other, LogicalPlan::SubqueryAlias(_) | LogicalPlan::TableScan(_)),
    }
}

pub(crate) fn aliased(plan: LogicalPlan, alias: TableAlias) -> Result<LogicalPlan> {
    let plan = renamed(plan, alias.columns.iter().map(|column| &column.name))?;
    LogicalPlanBuilder::from(plan).alias(TableReference::bare(alias.name.value))?.build()
}

/// Gives the first columns of `plan` these `names`.
pub(crate) fn renamed<'a>(
    plan: LogicalPlan,
    names: impl Iterator<Item = &'a Ident>,
) -> Result<LogicalPlan> {
    let (names, columns): (Vec<_>, Vec<Column>) = (names.collect(), plan.schema().columns());
    if let Some(extra) = names.get(columns.len()) {
        let message = format!("{} names were given for {} columns", names.len(), columns.len());
        return Err(refusal(ErrorKind::Plan, message, extra.span));
    } else if names.is_empty() {
        return Ok(plan);
    }
    let rename = |(at, column): (usize, _)| match names.get(at) {
        Some(name) => Expr::Column(column).alias(&name.value),
        None => Expr::Column(column),
    };
    LogicalPlanBuilder::from(plan).project(columns.into_iter().enumerate().map(rename))?.build()
}
