//! Planning what a `FROM` clause names.

use std::sync::Arc;

use datafusion::common::{Column, DFSchema, DFSchemaRef, Result, TableReference, plan_err};
use datafusion::datasource::{TableProvider, provider_as_source};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use sqlparser::ast::{
    FunctionArg, FunctionArgExpr, Ident, Join, JoinConstraint, JoinOperator, ObjectName, Spanned,
    TableAlias, TableFactor, TableWithJoins,
};
use sqlparser::tokenizer::Span;

use super::parse::select_all;
use super::query::{bind_column_name, blank};
use super::scope::{self, Scope, column_names, last_ident, respell, spelling};
use super::stored::View;
use super::{Planner, READERS, limits};
use crate::error::{ErrorKind, at, refusal, unknown};
use crate::source;

impl Planner<'_> {
    /// Replaces each relation with a stand-in for its plan, and returns all their columns.
    pub(super) fn bind_from(
        &self,
        from: &mut [TableWithJoins],
        scope: &Scope,
    ) -> Result<DFSchemaRef> {
        let tables = from.iter().map(|table| 1 + table.joins.len()).sum();
        limits::check(tables, limits::MAX_JOINED_TABLES, "tables in one FROM", Span::empty())?;
        let mut all = Arc::new(DFSchema::empty());
        for table in from {
            let (plan, lateral) = self.relation(&mut table.relation, &all, scope)?;
            let mut joined = Arc::clone(plan.schema());
            table.relation = self.context.planned.relation(plan, lateral);
            for join in &mut table.joins {
                joined = self.bind_join(join, &joined, &merged(&all, &joined), scope)?;
            }
            all = merged(&all, &joined);
        }
        Ok(all)
    }

    /// Binds a join onto `left`, and returns the columns of both. `earlier` is all before it.
    pub(super) fn bind_join(
        &self,
        join: &mut Join,
        left: &DFSchemaRef,
        earlier: &DFSchemaRef,
        scope: &Scope,
    ) -> Result<DFSchemaRef> {
        let (mut right, lateral) = self.relation(&mut join.relation, earlier, scope)?;
        let keys = match constraint(&mut join.join_operator) {
            Some(JoinConstraint::Using(names)) => {
                let mut keys = Vec::new();
                for name in names.iter_mut().filter_map(last_ident) {
                    let mut theirs = name.clone();
                    bind_column_name(name, left)?;
                    bind_column_name(&mut theirs, right.schema())?;
                    keys.push((theirs.value, name.value.clone()));
                }
                keys
            }
            Some(JoinConstraint::Natural) => {
                let mut keys = Vec::new();
                for theirs in column_names(right.schema()) {
                    let ours = spelling(&Ident::new(theirs), column_names(left))?;
                    keys.extend(ours.map(|ours| (theirs.to_owned(), ours.to_owned())));
                }
                keys
            }
            _ => Vec::new(),
        };
        if keys.iter().any(|(theirs, ours)| theirs != ours) {
            right = respell_keys(right, &keys)?;
        }
        let both = merged(left, right.schema());
        join.relation = self.context.planned.relation(right, lateral);
        self.binder(scope, &both).bind(&mut join.join_operator)?;
        Ok(both)
    }

    /// A relation's plan, and whether it is a subquery that may read the columns `earlier`.
    fn relation(
        &self,
        relation: &mut TableFactor,
        earlier: &DFSchemaRef,
        scope: &Scope,
    ) -> Result<(LogicalPlan, bool)> {
        let (plan, alias, lateral) = match relation {
            TableFactor::Table { sample: Some(_), .. }
            | TableFactor::Derived { sample: Some(_), .. } => {
                return plan_err!("TABLESAMPLE is not supported: use WHERE random() < share");
            }
            TableFactor::Table { with_ordinality: true, .. }
            | TableFactor::Function { with_ordinality: true, .. } => {
                return plan_err!("WITH ORDINALITY is not supported: use row_number() OVER ()");
            }
            TableFactor::Table { name, args: None, alias, .. } => {
                (self.named(name, earlier, scope)?, alias.take(), false)
            }
            TableFactor::Table {
                name,
                alias,
                args: Some(sqlparser::ast::TableFunctionArgs { args, .. }),
                ..
            }
            | TableFactor::Function { name, alias, args, .. } => {
                match self.table_function(name, args, earlier)? {
                    Some(plan) => (plan, alias.take(), false),
                    None => (self.stock_relation(relation, earlier, scope)?, None, false),
                }
            }
            TableFactor::Derived { lateral, subquery, alias, .. } => {
                let scope = if *lateral { &scope.within(earlier) } else { scope };
                (self.query(std::mem::replace(subquery, blank()), scope)?, alias.take(), *lateral)
            }
            TableFactor::NestedJoin { table_with_joins, .. } => {
                self.bind_from(std::slice::from_mut(table_with_joins), scope)?;
                (self.plan_relation(relation, scope)?, None, false)
            }
            TableFactor::UNNEST { .. } => {
                (self.stock_relation(relation, earlier, scope)?, None, false)
            }
            other => {
                let message = "this kind of table is not supported";
                return Err(refusal(ErrorKind::Plan, message, other.span()));
            }
        };
        Ok((alias.into_iter().try_fold(plan, aliased)?, lateral))
    }

    /// Plans a relation whose arguments are expressions, as DataFusion does.
    fn stock_relation(
        &self,
        relation: &mut TableFactor,
        earlier: &DFSchemaRef,
        scope: &Scope,
    ) -> Result<LogicalPlan> {
        let scope = &scope.within(earlier);
        self.binder(scope, &Arc::new(DFSchema::empty())).bind(relation)?;
        self.plan_relation(relation, scope)
    }

    fn plan_relation(&self, relation: &TableFactor, scope: &Scope) -> Result<LogicalPlan> {
        Ok(match self.plan_bound(select_all(relation.clone()), scope)? {
            LogicalPlan::Projection(all) => Arc::unwrap_or_clone(all.input),
            other => other,
        })
    }

    /// Plans a call of one of our readers. A call of DataFusion's is only checked and prepared.
    fn table_function(
        &self,
        name: &mut ObjectName,
        args: &mut Vec<FunctionArg>,
        earlier: &DFSchema,
    ) -> Result<Option<LogicalPlan>> {
        let (function, span) = (name.to_string().to_lowercase(), name.span());
        if let Some(reader) = READERS.iter().find(|reader| reader.name == function) {
            return self.read(reader, std::mem::take(args), earlier, span).map(Some);
        }
        let stock = self.context.state.table_functions();
        if !stock.contains_key(&function) {
            let names = stock.keys().map(String::as_str).chain(READERS.iter().map(|r| r.name));
            return Err(unknown("table function", &function, names, span));
        }
        *name = Ident::with_span(span, function).into();
        for arg in args {
            if let FunctionArg::Unnamed(FunctionArgExpr::Expr(arg)) = arg {
                self.bind_as_typed(arg)?;
            }
        }
        Ok(None)
    }

    /// A CTE, a table, a view or a path.
    fn named(
        &self,
        name: &mut ObjectName,
        earlier: &DFSchema,
        scope: &Scope,
    ) -> Result<LogicalPlan> {
        let (parts, span) = (scope::idents(name), name.span());
        if let [only] = &parts[..] {
            if only.quote_style == Some('\'') {
                return self.read_path(&only.value, earlier, span);
            } else if let Some(cte) = scope.cte(only) {
                return Ok(cte.plan.clone());
            }
        }
        let Some((reference, table)) = self.find_table(name)? else {
            let path = parts.iter().map(|part| &*part.value).collect::<Vec<_>>().join(".");
            if self.environment.files.is_file_name(&path) {
                return self.read_path(&path, earlier, span);
            }
            return Err(self.unknown_table(name, scope));
        };
        source::refresh(&*table, self.context.state.config()).map_err(|error| at(span, error))?;
        match table.downcast_ref::<View>() {
            Some(view) => LogicalPlanBuilder::from(self.expand(view, &reference, span)?)
                .alias(reference)?
                .build(),
            None => LogicalPlanBuilder::scan(reference, provider_as_source(table), None)?.build(),
        }
    }

    /// Spells each part of `name` as the catalog does, and returns the table if there is one.
    pub(super) fn find_table(
        &self,
        name: &mut ObjectName,
    ) -> Result<Option<(TableReference, Arc<dyn TableProvider>)>> {
        let state = self.context.state;
        let mut parts = scope::idents(name);
        let reference = |parts: &[Ident]| {
            datafusion::sql::planner::object_name_to_table_reference(parts.to_vec().into(), false)
        };
        let mut catalog = state.config_options().catalog.default_catalog.clone();
        if let [given, _, _] = &mut parts[..] {
            respell(given, state.catalog_list().catalog_names().iter().map(String::as_str))?;
            catalog.clone_from(&given.value);
        }
        if let [.., schema, _] = &mut parts[..] {
            let names = state.catalog_list().catalog(&catalog).map(|own| own.schema_names());
            let names = names.iter().flatten().map(String::as_str);
            respell(schema, names.chain(["information_schema"]))?;
        }
        let tables = self.table_names(reference(&parts)?);
        if let Some(table) = parts.last_mut() {
            respell(table, tables.iter().map(String::as_str))?;
        }
        let found = reference(&parts)?;
        *name = parts.into();
        Ok(self.context.table(&found)?.map(|table| (found, table)))
    }

    fn table_names(&self, beside: TableReference) -> Vec<String> {
        let schema = self.context.state.schema_for_ref(beside);
        schema.map(|schema| schema.table_names()).unwrap_or_default()
    }

    pub(super) fn unknown_table(
        &self,
        name: &ObjectName,
        scope: &Scope,
    ) -> datafusion::common::DataFusionError {
        let written: Vec<_> = scope::idents(name).into_iter().map(|part| part.value).collect();
        let tables = self.table_names(TableReference::bare(""));
        let names = tables.iter().map(String::as_str).chain(scope.cte_names());
        unknown("table", &written.join("."), names, name.span())
    }
}

fn merged(left: &DFSchemaRef, right: &DFSchemaRef) -> DFSchemaRef {
    if left.fields().is_empty() {
        return Arc::clone(right);
    }
    let mut both = DFSchema::clone(left);
    both.merge(right);
    Arc::new(both)
}

fn constraint(operator: &mut JoinOperator) -> Option<&mut JoinConstraint> {
    use JoinOperator as J;
    match operator {
        J::Join(on) | J::Inner(on) | J::FullOuter(on) => Some(on),
        J::Left(on) | J::LeftOuter(on) | J::LeftSemi(on) | J::LeftAnti(on) => Some(on),
        J::Right(on) | J::RightOuter(on) | J::RightSemi(on) | J::RightAnti(on) => Some(on),
        _ => None,
    }
}

/// DataFusion joins `USING` only keys that are spelt alike. `keys` holds old and new spellings.
fn respell_keys(plan: LogicalPlan, keys: &[(String, String)]) -> Result<LogicalPlan> {
    let columns = plan.schema().columns().into_iter().map(|column| {
        match keys.iter().find(|(old, new)| *old == column.name && old != new) {
            Some((_, new)) => Expr::Column(column.clone()).alias_qualified(column.relation, new),
            None => Expr::Column(column),
        }
    });
    LogicalPlanBuilder::from(plan).project(columns)?.build()
}

pub(super) fn aliased(plan: LogicalPlan, alias: TableAlias) -> Result<LogicalPlan> {
    let plan = renamed(plan, alias.columns.iter().map(|column| &column.name))?;
    LogicalPlanBuilder::from(plan).alias(TableReference::bare(alias.name.value))?.build()
}

/// Gives the first columns of `plan` these `names`.
pub(super) fn renamed<'a>(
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
