//! `filename` and `file_row_number`, which a table of files has for a query that names them.
//!
//! Any other meaning of those names comes first: a column, an alias, a column of an outer query. So
//! a `SELECT` is first bound as it is, and gets these columns only if that fails. `*` leaves them out.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::common::{Result, ScalarValue};
use datafusion::datasource::{TableProvider, provider_as_source, source_as_provider};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use sqlparser::ast::{
    ExcludeSelectItem, Expr, Ident, JoinConstraint, JoinOperator, ObjectName, OrderBy, Select,
    SelectItem, SelectItemQualifiedWildcardKind, TableFactor, Visit, visit_expressions,
};

use crate::catalog::table::FileTable;
use crate::catalog::{FILE_ROW_NUMBER, FILENAME};
use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::{idents, matches};
use crate::sql::names::scope::Scope;
use crate::sql::planner::Planner;

/// A use of one of the two names, and the table that it is qualified with.
pub(crate) type Mention = (Option<Ident>, &'static str);

pub(crate) fn mentions(select: &Select, order_by: &Option<OrderBy>) -> Vec<Mention> {
    fn add(node: &impl Visit, found: &mut Vec<Mention>) {
        let _ = visit_expressions(node, |expr| {
            let (table, column) = match expr {
                Expr::Identifier(column) => (None, Some(column)),
                Expr::CompoundIdentifier(path) => (path.iter().nth_back(1), path.last()),
                _ => (None, None),
            };
            let is_named = |name: &&str| column.is_some_and(|column| matches(column, name));
            let name = [FILE_ROW_NUMBER, FILENAME].into_iter().find(is_named);
            found.extend(name.map(|name| (table.cloned(), name)));
            ControlFlow::<()>::Continue(())
        });
    }
    let mut found = Vec::new();
    // The subqueries of FROM have tables of their own.
    add(&select.projection, &mut found);
    add(&select.selection, &mut found);
    add(&select.distinct, &mut found);
    add(&select.group_by, &mut found);
    add(&select.having, &mut found);
    add(&select.qualify, &mut found);
    add(&select.named_window, &mut found);
    add(order_by, &mut found);
    select.from.iter().flat_map(|it| &it.joins).for_each(|it| add(&it.join_operator, &mut found));
    found
}

impl Planner<'_> {
    /// Gives the tables of files in `FROM` the columns that are mentioned. Says whether any got one.
    pub(crate) fn add_file_columns(
        &self,
        select: &mut Select,
        mentions: &[Mention],
        scope: &Scope,
    ) -> Result<bool> {
        // NATURAL would join on the added columns too.
        if select.from.iter().flat_map(|it| &it.joins).any(|it| is_natural(&it.join_operator)) {
            return Ok(false);
        }
        let relations = select.from.iter_mut().flat_map(|table| {
            std::iter::once(&mut table.relation)
                .chain(table.joins.iter_mut().map(|it| &mut it.relation))
        });
        let (mut earlier, mut tables) = (Columns::default(), Vec::new());
        for relation in relations.filter(|it| matches!(it, TableFactor::Table { .. })) {
            // One that cannot be planned alone is no table of files, or has reported its error.
            if let Ok(planned) = self.relation(relation.clone(), &earlier, scope) {
                earlier = earlier.merged(&planned.columns());
                tables.push((relation, planned.plan));
            }
        }
        let mut has_added = false;
        for (relation, plan) in tables {
            let Some(table) = plan.schema().iter().find_map(|(table, _)| table.cloned()) else {
                continue;
            };
            let is_wanted = |name: &&str| {
                mentions.iter().filter(|(_, column)| column == name).any(|(qualifier, _)| {
                    match qualifier {
                        Some(qualifier) => matches(qualifier, table.table()),
                        None => {
                            !earlier.fields().iter().any(|it| it.name().eq_ignore_ascii_case(name))
                        }
                    }
                })
            };
            let wanted: Vec<_> =
                [FILE_ROW_NUMBER, FILENAME].into_iter().filter(is_wanted).collect();
            let Some((plan, added)) = self.with_file_columns(plan, wanted)? else { continue };
            *relation = self.context.planned.relation(plan);
            for item in &mut select.projection {
                exclude(item, table.table(), &added);
            }
            has_added = true;
        }
        Ok(has_added)
    }

    /// The plan with those of `wanted` that it lacks, and their names, if it scans a table of files.
    pub(super) fn with_file_columns(
        &self,
        plan: LogicalPlan,
        mut wanted: Vec<&'static str>,
    ) -> Result<Option<(LogicalPlan, Vec<&'static str>)>> {
        let scan = match &plan {
            LogicalPlan::SubqueryAlias(alias) => &*alias.input,
            other => other,
        };
        let LogicalPlan::TableScan(scan) = scan else { return Ok(None) };
        let Ok(provider) = source_as_provider(&scan.source) else { return Ok(None) };
        let Some(table) = provider.downcast_ref::<FileTable>() else { return Ok(None) };
        let mut request = table.request().clone();
        wanted.retain(|name| {
            !table.snapshot().has_column(name) && request.options.iter().all(|it| it.0 != *name)
        });
        if wanted.is_empty() {
            return Ok(None);
        }
        let options: Vec<_> =
            wanted.iter().map(|&it| (it.to_owned(), ScalarValue::from(true))).collect();
        request.options.extend(options.clone());
        // A second plan of the statement finds the same table, with the types that a scan has widened.
        // The key's name is no reader's, so a call of one never finds this table.
        let (key, opened) = ((FILENAME, request), &self.environment.files.opened);
        let known = opened.lock().get(&key).cloned();
        let extended: Arc<dyn TableProvider> = match known {
            Some(table) => table,
            None => Arc::new(table.with_file_columns(&options, self.context.state.config())?),
        };
        opened.lock().insert(key, Arc::clone(&extended));
        let mut rows =
            LogicalPlanBuilder::scan(scan.table_name.clone(), provider_as_source(extended), None)?;
        if let LogicalPlan::SubqueryAlias(alias) = &plan {
            rows = rows.alias(alias.alias.clone())?;
        }
        Ok(Some((rows.build()?, wanted)))
    }
}

fn is_natural(join: &JoinOperator) -> bool {
    use JoinOperator::*;
    matches!(
        join,
        Join(on) | Inner(on) | Left(on) | LeftOuter(on) | Right(on) | RightOuter(on) | FullOuter(on)
            | Semi(on) | LeftSemi(on) | RightSemi(on) | Anti(on) | LeftAnti(on) | RightAnti(on)
            if *on == JoinConstraint::Natural
    )
}

/// Keeps `columns` of `table` out of the item, if it is a wildcard that covers them.
pub(super) fn exclude(item: &mut SelectItem, table: &str, columns: &[&str]) {
    let options = match item {
        SelectItem::Wildcard(options) => options,
        SelectItem::QualifiedWildcard(
            SelectItemQualifiedWildcardKind::ObjectName(name),
            options,
        ) if idents(name).last().is_some_and(|it| matches(it, table)) => options,
        _ => return,
    };
    let mut excluded = match options.opt_exclude.take() {
        Some(ExcludeSelectItem::Single(name)) => vec![name],
        Some(ExcludeSelectItem::Multiple(names)) => names,
        None => Vec::new(),
    };
    let path = |column: &&str| {
        ObjectName::from([table, *column].map(|it| Ident::with_quote('"', it)).to_vec())
    };
    excluded.extend(columns.iter().map(path));
    options.opt_exclude = Some(ExcludeSelectItem::Multiple(excluded));
}
