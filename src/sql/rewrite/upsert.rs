//! `INSERT … ON CONFLICT`, `INSERT OR IGNORE` and `INSERT OR REPLACE`, as a full join of the table with
//! the new rows on its key.

use std::sync::Arc;

use datafusion::common::{Constraint, Result, TableReference, internal_err, plan_err};
use datafusion::datasource::{MemTable, TableProvider, source_as_provider};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::utils::disjunction;
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, JoinType, LogicalPlan, LogicalPlanBuilder, ident, lit, when,
};
use sqlparser::ast::{
    ConflictTarget, DoUpdate, Ident, Insert, OnConflict, OnConflictAction, OnInsert,
    SqliteOnConflict,
};

use super::ordinality::numbered;
use crate::optimizer::plans::{columns_of, join};
use crate::sql::action::Action;
use crate::sql::names::columns::{Columns, SharedKey};
use crate::sql::names::identifier::{column_names, matches};
use crate::sql::names::scope::Scope;
use crate::sql::planner::Planner;

const OLD: &str = "old row";
const NEW: &str = "new row";

/// What an `INSERT` does with a row whose key is taken.
pub(crate) struct Conflict {
    /// Empty for the table's only key.
    key: Vec<Ident>,
    action: Resolution,
}

enum Resolution {
    Ignore,
    Replace,
    Update(Box<DoUpdate>),
}

impl Conflict {
    /// Leaves a plain `INSERT`. Any other form stays, for DataFusion to refuse.
    pub fn take(insert: &mut Insert) -> Option<Self> {
        let (key, action) = match (insert.or, insert.on.clone()) {
            (Some(SqliteOnConflict::Ignore), None) => (Vec::new(), Resolution::Ignore),
            (Some(SqliteOnConflict::Replace), None) => (Vec::new(), Resolution::Replace),
            (None, Some(OnInsert::OnConflict(OnConflict { conflict_target, action }))) => {
                let key = match conflict_target {
                    None => Vec::new(),
                    Some(ConflictTarget::Columns(key)) => key,
                    Some(ConflictTarget::OnConstraint(_)) => return None,
                };
                match action {
                    OnConflictAction::DoNothing => (key, Resolution::Ignore),
                    OnConflictAction::DoUpdate(update) => (key, Resolution::Update(update.into())),
                }
            }
            _ => return None,
        };
        (insert.or, insert.on) = (None, None);
        Some(Self { key, action })
    }
}

impl Planner<'_> {
    /// `insert` is the plan of the plain statement, and `listed` the columns that it names.
    pub(crate) fn upsert(
        &self,
        insert: LogicalPlan,
        listed: &[Ident],
        conflict: Conflict,
        scope: &Scope,
    ) -> Result<Action> {
        let LogicalPlan::Dml(insert) = insert else {
            return internal_err!("INSERT was planned as something else");
        };
        let table = source_as_provider(&insert.target)?;
        if !table.is::<MemTable>() {
            return plan_err!("'{}' has no key: copy it with CREATE TABLE", insert.table_name);
        }
        let (schema, key) = (table.schema(), key_of(&*table, &conflict.key)?);
        let old = LogicalPlanBuilder::scan(insert.table_name, insert.target, None)?.build()?;
        let new =
            self.context.types.inserted(Arc::unwrap_or_clone(insert.input), schema.fields())?;
        let mut new =
            LogicalPlanBuilder::from(new).alias(TableReference::bare("excluded"))?.build()?;
        if matches!(conflict.action, Resolution::Ignore) {
            new = first_of_each_key(new, &key)?;
        }
        let (olds, news) = (columns_of(&old), columns_of(&new));
        let columns = side_by_side(&old, &new)?;

        let mut is_updated = ident(OLD).is_not_null().and(ident(NEW).is_not_null());
        let assigned = match conflict.action {
            Resolution::Ignore => {
                is_updated = lit(false);
                Vec::new()
            }
            Resolution::Replace => {
                let is_listed = |at: &usize| {
                    listed.is_empty()
                        || listed.iter().any(|it| matches(it, schema.field(*at).name()))
                };
                (0..news.len()).filter(is_listed).map(|at| (at, news[at].clone())).collect()
            }
            Resolution::Update(update) => {
                if let Some(condition) = update.selection {
                    let condition = self.condition(condition, &columns, scope)?;
                    is_updated = when(is_updated, condition.is_true()).otherwise(lit(false))?;
                }
                self.assigned_values(update.assignments, old.schema(), &columns, scope)?
            }
        };
        let mut next = Vec::new();
        for (at, field) in schema.fields().iter().enumerate() {
            let mut value = when(ident(OLD).is_null(), news[at].clone());
            if let Some((_, assigned)) = assigned.iter().rfind(|(place, _)| *place == at) {
                value = value.when(is_updated.clone(), assigned.clone());
            }
            next.push(value.otherwise(olds[at].clone())?.alias(field.name()));
        }
        next.push(is_updated.alias("was updated"));

        let same_key = key.iter().map(|&at| olds[at].clone().eq(news[at].clone())).collect();
        let (old, new) = (numbered(old, OLD)?.build()?, numbered(new, NEW)?.build()?);
        let rows = LogicalPlanBuilder::from(join(old, JoinType::Full, new, same_key)?);
        let rows = rows.sort([OLD, NEW].map(|place| ident(place).sort(true, false)))?;
        Ok(Action::Replace(table, rows.project(next)?.build()?))
    }
}

/// The places of the columns of the key that has these `names`, or of the only key.
fn key_of(table: &dyn TableProvider, names: &[Ident]) -> Result<Vec<usize>> {
    let schema = table.schema();
    let keys = table.constraints().into_iter().flat_map(|all| all.iter());
    let keys = keys.map(|(Constraint::PrimaryKey(key) | Constraint::Unique(key))| key);
    let is_named = |at: &usize| names.iter().any(|name| matches(name, schema.field(*at).name()));
    let is_meant = |key: &&Vec<usize>| {
        names.is_empty() || key.len() == names.len() && key.iter().all(is_named)
    };
    match &keys.filter(is_meant).collect::<Vec<_>>()[..] {
        [] => plan_err!("the table has no such PRIMARY KEY or UNIQUE key for rows to conflict on"),
        [_, _, ..] if names.is_empty() => {
            plan_err!("the table has several keys: name one with ON CONFLICT (…)")
        }
        [key, ..] => Ok(key.to_vec()),
    }
}

/// A key with a NULL in it is like no other.
fn first_of_each_key(rows: LogicalPlan, key: &[usize]) -> Result<LogicalPlan> {
    const COPY: &str = "copy of key";
    let all = columns_of(&rows);
    let key: Vec<_> = key.iter().map(|&at| all[at].clone()).collect();
    let copy = row_number().partition_by(key.clone()).build()?.alias(COPY);
    let is_kept =
        disjunction(key.into_iter().map(Expr::is_null).chain([ident(COPY).eq(lit(1_u64))]));
    LogicalPlanBuilder::from(rows)
        .window([copy])?
        .filter(is_kept.unwrap_or(lit(true)))?
        .project(all)?
        .build()
}

/// The columns of both, where a bare name means the `old` row's.
fn side_by_side(old: &LogicalPlan, new: &LogicalPlan) -> Result<Columns> {
    let [old, new] = [old, new].map(|rows| Columns::from(Arc::clone(rows.schema())));
    let mut both = old.merged(&new);
    for name in column_names(&old).map(|name| Ident::with_quote('"', name)) {
        both.shared.push(SharedKey::of_join(old.key(&name)?, new.key(&name)?, JoinType::Left));
    }
    Ok(both)
}
