//! `UPDATE`, `DELETE` and `TRUNCATE`, each as a query for the table's next contents.
//!
//! DataFusion hands a table only the filters that survive optimisation, so `WHERE false` or a
//! subquery would change every row.

use std::sync::Arc;

use datafusion::common::{Column, Result, TableReference, plan_err};
use datafusion::datasource::{MemTable, TableProvider, provider_as_source};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{
    Expr, ExprSchemable, JoinType, LogicalPlan, LogicalPlanBuilder, col, ident, lit, when,
};
use sqlparser::ast::{
    self, Assignment, AssignmentTarget, Delete, FromTable, ObjectName, TableFactor, TableWithJoins,
    Truncate, Update,
};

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

impl Planner<'_> {
    pub(crate) fn truncate(&self, truncate: &mut Truncate) -> Result<Action> {
        let ([only], None) = (&mut truncate.table_names[..], &truncate.partitions) else {
            return plan_err!("TRUNCATE takes one whole table");
        };
        let Target { table, rows } = self.target(&mut only.name, None)?;
        Ok(Action::Replace(table, LogicalPlanBuilder::from(rows).filter(lit(false))?.build()?))
    }

    pub(crate) fn delete(&self, delete: &mut Delete) -> Result<Action> {
        let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = &mut delete.from;
        let extras =
            delete.using.is_some() || delete.returning.is_some() || delete.output.is_some();
        let plain = !extras && delete.tables.is_empty() && delete.order_by.is_empty();
        let ([from], true, None) = (&mut from[..], plain, &delete.limit) else {
            return plan_err!("DELETE takes one table and a WHERE clause, and nothing else");
        };
        let Target { table, rows } = self.aliased_target(from)?;
        let kept = rows.schema().columns().into_iter().map(Expr::Column);
        let rows =
            self.joined_with_matches(rows, delete.selection.take(), vec![], JoinType::LeftAnti)?;
        Ok(Action::Replace(table, rows.project(kept)?.build()?))
    }

    pub(crate) fn update(&self, update: &mut Update) -> Result<Action> {
        let extras = update.from.is_some() || update.returning.is_some() || update.output.is_some();
        if extras || update.or.is_some() || update.limit.is_some() || !update.order_by.is_empty() {
            return plan_err!("UPDATE takes one table, SET and a WHERE clause, and nothing else");
        }
        let Target { table, rows } = self.aliased_target(&mut update.table)?;
        let columns = Columns::from(Arc::clone(rows.schema()));
        let mut next: Vec<_> = columns.columns().into_iter().map(Expr::Column).collect();
        let mut values = Vec::new();
        for Assignment { target, value } in std::mem::take(&mut update.assignments) {
            let AssignmentTarget::ColumnName(path) = target else {
                return plan_err!("SET takes one column at a time");
            };
            let mut name = idents(&path).pop().unwrap_or_else(|| ast::Ident::new(""));
            bind_column_name(&mut name, &columns)?;
            let place = columns.index_of_column(&Column::from_name(&name.value))?;
            let (old, new) = (next[place].clone(), format!("value {place}"));
            let value = self.expr(value, &columns, &Scope::default())?;
            let value = self.context.types.assigned(value, &columns, &old.get_type(&*columns)?)?;
            values.push(value.alias(&new));
            next[place] =
                when(matched(ROW).is_null(), old).otherwise(matched(&new))?.alias(name.value);
        }
        let rows =
            self.joined_with_matches(rows, update.selection.take(), values, JoinType::Left)?;
        next.push(matched(ROW).is_not_null().alias("was updated"));
        Ok(Action::Replace(table, rows.project(next)?.build()?))
    }

    /// Joins `rows`, in their order, to the `values` of those that meet `condition`.
    fn joined_with_matches(
        &self,
        rows: LogicalPlan,
        condition: Option<ast::Expr>,
        mut values: Vec<Expr>,
        kind: JoinType,
    ) -> Result<LogicalPlanBuilder> {
        let columns = Columns::from(Arc::clone(rows.schema()));
        let condition =
            condition.map(|condition| self.expr(condition, &columns, &Scope::default()));
        let own_row = Column::new(Some(TableReference::bare("numbered rows")), ROW);
        let number = ident(ROW).alias_qualified(own_row.relation.clone(), ROW);
        let all = columns.columns().into_iter().map(Expr::Column).chain([number]);
        let numbered =
            LogicalPlanBuilder::from(rows).window([row_number().alias(ROW)])?.project(all)?;
        values.push(col(own_row.clone()));
        let matches =
            numbered.clone().filter(condition.unwrap_or(Ok(lit(true)))?)?.project(values)?;
        let matches = matches.alias(TableReference::bare(MATCHED))?.build()?;
        let same_row = col(own_row.clone()).eq(matched(ROW));
        numbered.join_on(matches, kind, [same_row])?.sort([col(own_row).sort(true, false)])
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

fn matched(name: &str) -> Expr {
    col(Column::new(Some(TableReference::bare(MATCHED)), name))
}
