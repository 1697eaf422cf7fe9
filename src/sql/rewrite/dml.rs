//! `UPDATE`, `DELETE` and `TRUNCATE`, each as a query for the table's next contents.
//!
//! DataFusion hands a table only the filters that survive optimisation, so `WHERE false` or a
//! subquery would change every row.

use std::sync::Arc;

use datafusion::common::{Column, DFSchema, Result, TableReference, plan_err};
use datafusion::datasource::{MemTable, TableProvider, provider_as_source};
use datafusion::logical_expr::{
    Expr, JoinType, LogicalPlan, LogicalPlanBuilder, col, ident, lit, when,
};
use sqlparser::ast::{
    self, Assignment, AssignmentTarget, Delete, FromTable, ObjectName, TableFactor, TableWithJoins,
    Truncate, Update, UpdateTableFromKind,
};

use super::ordinality::numbered;
use crate::optimizer::plans::columns_of;
use crate::sql::action::Action;
use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::{bind_column_name, idents};
use crate::sql::names::scope::Scope;
use crate::sql::planner::Planner;

const ROW: &str = "row number";
const MATCHED: &str = "matched rows";

/// The table that a statement changes, and its rows.
struct Target {
    table: Arc<dyn TableProvider>,
    rows: LogicalPlan,
}

/// Which of its rows a statement changes.
struct Matching {
    /// The tables after `FROM` or `USING`.
    others: Option<LogicalPlan>,
    /// The table's and theirs.
    columns: Columns,
    condition: Expr,
}

impl Planner<'_> {
    pub(crate) fn truncate(&self, truncate: &mut Truncate) -> Result<Action> {
        let ([only], None) = (&mut truncate.table_names[..], &truncate.partitions) else {
            return plan_err!("TRUNCATE takes one whole table");
        };
        let Target { table, rows } = self.target(&mut only.name, None)?;
        Ok(Action::Replace(table, LogicalPlanBuilder::from(rows).filter(lit(false))?.build()?))
    }

    pub(crate) fn delete(&self, delete: &mut Delete, scope: &Scope) -> Result<Action> {
        let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = &mut delete.from;
        let extras = delete.returning.is_some() || delete.output.is_some();
        let plain = !extras && delete.tables.is_empty() && delete.order_by.is_empty();
        let ([from], true, None) = (&mut from[..], plain, &delete.limit) else {
            return plan_err!("DELETE takes one table, USING and a WHERE clause, and nothing else");
        };
        let Target { table, rows } = self.aliased_target(from)?;
        let (kept, using) = (columns_of(&rows), delete.using.take().unwrap_or_default());
        let matching = self.matching(&rows, using, delete.selection.take(), scope)?;
        let rows = joined_with_matches(rows, matching, vec![], JoinType::LeftAnti)?;
        Ok(Action::Replace(table, rows.project(kept)?.build()?))
    }

    pub(crate) fn update(&self, update: &mut Update, scope: &Scope) -> Result<Action> {
        let extras = update.returning.is_some() || update.output.is_some();
        if extras || update.or.is_some() || update.limit.is_some() || !update.order_by.is_empty() {
            return plan_err!(
                "UPDATE takes one table, SET, FROM and a WHERE clause, and nothing else"
            );
        }
        let Target { table, rows } = self.aliased_target(&mut update.table)?;
        let from = update.from.take().map(
            |(UpdateTableFromKind::BeforeSet(from) | UpdateTableFromKind::AfterSet(from))| from,
        );
        let matching =
            self.matching(&rows, from.unwrap_or_default(), update.selection.take(), scope)?;
        let (mut next, mut values) = (columns_of(&rows), Vec::new());
        let assignments = std::mem::take(&mut update.assignments);
        for (place, value) in
            self.assigned_values(assignments, rows.schema(), &matching.columns, scope)?
        {
            let (old, new) = (next[place].clone(), format!("value {place}"));
            values.push(value.alias(&new));
            let value = when(matched(ROW).is_null(), old).otherwise(matched(&new))?;
            next[place] = value.alias(rows.schema().field(place).name());
        }
        let rows = joined_with_matches(rows, matching, values, JoinType::Left)?;
        next.push(matched(ROW).is_not_null().alias("was updated"));
        Ok(Action::Replace(table, rows.project(next)?.build()?))
    }

    /// For each assignment of a `SET`, the place of its column in `table`, and its value over `columns`.
    pub(super) fn assigned_values(
        &self,
        assignments: Vec<Assignment>,
        table: &DFSchema,
        columns: &Columns,
        scope: &Scope,
    ) -> Result<Vec<(usize, Expr)>> {
        let assigned = |Assignment { target, value }| {
            let AssignmentTarget::ColumnName(path) = target else {
                return plan_err!("SET takes one column at a time");
            };
            let mut name = idents(&path).pop().unwrap_or_else(|| ast::Ident::new(""));
            bind_column_name(&mut name, table)?;
            let place = table.index_of_column(&Column::from_name(&name.value))?;
            let value = self.expr(value, columns, scope)?;
            Ok((
                place,
                self.context.types.assigned(value, columns, table.field(place).data_type())?,
            ))
        };
        assignments.into_iter().map(assigned).collect()
    }

    fn matching(
        &self,
        rows: &LogicalPlan,
        others: Vec<TableWithJoins>,
        condition: Option<ast::Expr>,
        scope: &Scope,
    ) -> Result<Matching> {
        let own = Columns::from(Arc::clone(rows.schema()));
        let others = self.from(others, scope)?.map(|others| others.qualified(&own)).transpose()?;
        let columns = others.iter().fold(own, |own, others| own.merged(&others.columns()));
        let condition =
            condition.map_or(Ok(lit(true)), |it| self.condition(it, &columns, scope))?;
        Ok(Matching { others: others.map(|others| others.plan), columns, condition })
    }

    fn aliased_target(&self, table: &mut TableWithJoins) -> Result<Target> {
        match (&mut table.relation, table.joins.is_empty()) {
            (TableFactor::Table { name, alias, args: None, .. }, true) => {
                self.target(name, alias.as_ref().map(|alias| &*alias.name.value))
            }
            _ => plan_err!("only a single table can be changed"),
        }
    }

    fn target(&self, name: &mut ObjectName, alias: Option<&str>) -> Result<Target> {
        let (name, table) = self.existing_table(name)?;
        if !table.is::<MemTable>() {
            return plan_err!("'{name}' cannot be changed: copy it with CREATE TABLE … AS");
        }
        let name = alias.map_or(name, TableReference::bare);
        let rows = LogicalPlanBuilder::scan(name, provider_as_source(Arc::clone(&table)), None)?;
        Ok(Target { table, rows: rows.build()? })
    }
}

/// Joins `rows`, in their order, to the `values` of those that match. Of several matches, the first counts.
fn joined_with_matches(
    rows: LogicalPlan,
    Matching { others, condition, .. }: Matching,
    mut values: Vec<Expr>,
    kind: JoinType,
) -> Result<LogicalPlanBuilder> {
    let own_row = Column::new(Some(TableReference::bare("numbered rows")), ROW);
    let number = ident(ROW).alias_qualified(own_row.relation.clone(), ROW);
    let all = columns_of(&rows).into_iter().chain([number]);
    let numbered = numbered(rows, ROW)?.project(all)?;
    values.push(col(own_row.clone()));
    let matches = match others {
        None => numbered.clone().filter(condition)?.project(values)?,
        Some(others) => {
            let pairs = numbered.clone().cross_join(others)?.filter(condition)?.project(values)?;
            let all = columns_of(pairs.plan());
            pairs.distinct_on(vec![col(own_row.clone())], all, None)?
        }
    };
    let matches = matches.alias(TableReference::bare(MATCHED))?.build()?;
    let same_row = col(own_row.clone()).eq(matched(ROW));
    numbered.join_on(matches, kind, [same_row])?.sort([col(own_row).sort(true, false)])
}

fn matched(name: &str) -> Expr {
    col(Column::new(Some(TableReference::bare(MATCHED)), name))
}
