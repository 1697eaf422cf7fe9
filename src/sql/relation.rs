//! Planning one table, file, function or subquery of a `FROM` clause.

use std::sync::Arc;

use datafusion::common::{DataFusionError, Result, TableReference, UnnestOptions, plan_err};
use datafusion::datasource::{TableProvider, provider_as_source};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::sql::planner::object_name_to_table_reference;
use sqlparser::ast::{
    self, FunctionArg, FunctionArgExpr, Ident, ObjectName, Spanned, TableFactor, TableFunctionArgs,
};

use super::names::columns::Columns;
use super::names::identifier::{bind_name, idents, matches};
use super::names::relation::{Relation, aliased};
use super::names::scope::Scope;
use super::parser::tree::select_all;
use super::planner::Planner;
use super::rewrite::join::unnest;
use super::rewrite::ordinality;
use super::rewrite::readers::READERS;
use super::rewrite::sample::take_table_sample;
use super::rewrite::stored::View;
use super::rewrite::unpivot::Unpivot;
use super::rewrite::whole_rows::catalog::{ROW_FUNCTIONS, RowFunction};
use crate::catalog;
use crate::error::{ErrorKind, at, refusal, unknown};

impl Planner<'_> {
    /// `earlier` holds the columns to its left, which a lateral subquery may read.
    pub(super) fn relation(
        &self,
        mut relation: TableFactor,
        earlier: &Columns,
        scope: &Scope,
    ) -> Result<Relation> {
        if let Some(plan) = self.context.planned.plan_of(&relation) {
            return Ok(plan.into());
        }
        if let Some(sample) = take_table_sample(&mut relation) {
            return self.sampled(self.relation(relation, earlier, scope)?, sample);
        }
        let mut is_lateral = !matches!(
            relation,
            TableFactor::Derived { lateral: false, .. }
                | TableFactor::Table { args: None, .. }
                | TableFactor::NestedJoin { .. }
                | TableFactor::Pivot { .. }
                | TableFactor::Unpivot { .. }
        );
        let scope = &if is_lateral && !earlier.fields().is_empty() {
            scope.within(earlier)
        } else {
            scope.clone()
        };
        let (plan, alias) = match relation {
            TableFactor::Table { with_ordinality: true, args: None, name, .. } => {
                let message = "WITH ORDINALITY follows a function: use row_number() OVER ()";
                return Err(refusal(ErrorKind::Plan, message, name.span()));
            }
            TableFactor::Table { mut name, args: None, alias, .. } => {
                (self.named(&mut name, earlier, scope)?, alias)
            }
            TableFactor::Table {
                ref mut name,
                ref mut alias,
                ref mut with_ordinality,
                args: Some(TableFunctionArgs { ref mut args, .. }),
                ..
            }
            | TableFactor::Function {
                ref mut name,
                ref mut alias,
                ref mut args,
                ref mut with_ordinality,
                ..
            } => {
                let (alias, is_counted) = (alias.take(), std::mem::take(with_ordinality));
                let plan = self.table_function(name, args, earlier, scope)?;
                let plan = plan.map_or_else(|| self.builtin_relation(relation, scope), Ok)?;
                (if is_counted { ordinality::with_ordinality(plan)? } else { plan }, alias)
            }
            TableFactor::UNNEST { .. } => {
                let plan = self.correlated_unnest(&relation, scope)?;
                (plan.map_or_else(|| self.builtin_relation(relation, scope), Ok)?, None)
            }
            TableFactor::Derived { subquery, alias, lateral: false, .. }
                if !earlier.fields().is_empty() =>
            {
                let plan;
                (plan, is_lateral) = self.lateral_if_needed(subquery, earlier, scope)?;
                (plan, alias)
            }
            TableFactor::Pivot { table, aggregate_functions, alias, .. } => {
                let rows = self.relation(*table, &Columns::default(), scope)?.plan;
                (self.pivot(rows, &aggregate_functions, scope)?, alias)
            }
            TableFactor::Unpivot { table, value, name, columns, null_inclusion, alias } => {
                let rows = self.relation(*table, &Columns::default(), scope)?.plan;
                let keeps_nulls = null_inclusion == Some(ast::NullInclusion::IncludeNulls);
                (self.unpivot(rows, Unpivot { name, value, columns, keeps_nulls }, scope)?, alias)
            }
            TableFactor::Derived { subquery, alias, .. } => (self.query(subquery, scope)?, alias),
            TableFactor::NestedJoin { table_with_joins, alias: None } => {
                let joined = self.from(vec![*table_with_joins], scope)?;
                return joined.map_or_else(|| plan_err!("a join needs a table"), Ok);
            }
            TableFactor::NestedJoin { ref mut alias, .. } => {
                let alias = alias.take();
                (self.query(select_all(relation), scope)?, alias)
            }
            other => {
                let message = format!("{other} is not supported as a table");
                return Err(refusal(ErrorKind::Plan, message, other.span()));
            }
        };
        Ok(Relation { is_lateral, ..alias.into_iter().try_fold(plan, aliased)?.into() })
    }

    /// Plans a relation whose arguments are expressions, as DataFusion does.
    fn builtin_relation(&self, mut relation: TableFactor, scope: &Scope) -> Result<LogicalPlan> {
        self.binder(scope, &Columns::default()).bind(&mut relation)?;
        Ok(match self.plan_bound(select_all(relation), scope)? {
            LogicalPlan::Projection(all) => Arc::unwrap_or_clone(all.input),
            other => other,
        })
    }

    /// Plans a call of one of our readers. A call of DataFusion's is only checked and prepared.
    fn table_function(
        &self,
        name: &mut ObjectName,
        args: &mut Vec<FunctionArg>,
        earlier: &Columns,
        scope: &Scope,
    ) -> Result<Option<LogicalPlan>> {
        let (function, span) = (name.to_string().to_lowercase(), name.span());
        if let Some(plan) = self.table_macro(&function, args, scope, span)? {
            return Ok(Some(plan));
        } else if let Some(plan) = self.function_of_table(&function, args, earlier, scope, span)? {
            return Ok(Some(plan));
        }
        if let Some(reader) = READERS.iter().find(|reader| reader.name == function) {
            return self.read(reader, std::mem::take(args), earlier, span).map(Some);
        }
        if let Some(function) = RowFunction::named(&function) {
            return self.whole_rows(function, std::mem::take(args), earlier, scope, span).map(Some);
        }
        let builtin = self.context.state.table_functions();
        if !builtin.contains_key(&function) {
            if let Some(plan) = self.json_table(&function, args, scope, span)? {
                return Ok(Some(plan));
            }
            let names = builtin.keys().map(String::as_str).chain(READERS.iter().map(|r| r.name));
            let names = names.chain(ROW_FUNCTIONS.iter().map(|function| function.name));
            return Err(unknown("table function", &function, names, span));
        }
        if let Some(plan) = self.correlated_series(&function, args, scope)? {
            return Ok(Some(plan));
        }
        *name = Ident::with_span(span, function).into();
        for arg in args {
            if let FunctionArg::Unnamed(FunctionArgExpr::Expr(arg)) = arg {
                self.run_subqueries(arg, scope)?;
                self.bind_as_typed(arg)?;
            }
        }
        Ok(None)
    }

    /// `range` or `generate_series` as the elements of a list, where it reads outer columns or
    /// takes times that DataFusion's table cannot.
    fn correlated_series(
        &self,
        function: &str,
        args: &[FunctionArg],
        scope: &Scope,
    ) -> Result<Option<LogicalPlan>> {
        const VALUE: &str = "value";
        let Some(list) = self.context.state.scalar_functions().get(function) else {
            return Ok(None);
        };
        let planned = |arg: &FunctionArg| match arg {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(arg)) => {
                self.expr(arg.clone(), &Columns::default(), scope).ok()
            }
            _ => None,
        };
        let args: Option<Vec<_>> = args.iter().map(planned).collect();
        let list = match args {
            Some(args) if args.iter().any(Expr::contains_outer) => Some(list.call(args)),
            Some(args) => self.context.types.series_as_list(function, &args)?,
            None => None,
        };
        let Some(list) = list else { return Ok(None) };
        let rows = LogicalPlanBuilder::empty(true).project([list.alias(VALUE)])?;
        let rows = rows
            .unnest_column_with_options(VALUE, UnnestOptions::new().with_preserve_nulls(false))?;
        rows.alias(TableReference::bare(format!("{function}()")))?.build().map(Some)
    }

    /// `unnest` of outer columns, which DataFusion does not look for.
    fn correlated_unnest(&self, call: &TableFactor, scope: &Scope) -> Result<Option<LogicalPlan>> {
        let TableFactor::UNNEST { array_exprs, alias, with_offset: false, with_ordinality, .. } =
            call
        else {
            return Ok(None);
        };
        let one_row = LogicalPlanBuilder::empty(true).build()?;
        if *with_ordinality {
            let lists =
                array_exprs.iter().map(|it| self.expr(it.clone(), &Columns::default(), scope));
            let mut lists = lists.collect::<Result<_>>()?;
            let alias = ordinality::count_elements(&mut lists, alias.as_ref());
            return unnest(one_row, lists, Some(&alias)).map(Some);
        }
        let planned = |list: &ast::Expr| self.expr(list.clone(), &Columns::default(), scope).ok();
        let lists: Option<Vec<_>> = array_exprs.iter().map(planned).collect();
        let lists = lists.filter(|lists| lists.iter().any(Expr::contains_outer));
        lists.map(|lists| unnest(one_row, lists, alias.as_ref())).transpose()
    }

    /// A CTE, a table, a view or a path.
    pub(super) fn named(
        &self,
        name: &mut ObjectName,
        earlier: &Columns,
        scope: &Scope,
    ) -> Result<LogicalPlan> {
        let (parts, span) = (idents(name), name.span());
        if let [only] = &parts[..] {
            if only.quote_style == Some('\'') {
                return self.read_path(&only.value, earlier, span);
            } else if let Some(cte) = scope.cte(only) {
                return cte.read_at(span);
            }
        }
        let Some((reference, table)) = self.find_table(name)? else {
            let path = parts.iter().map(|part| &*part.value).collect::<Vec<_>>().join(".");
            if self.environment.files.is_file_name(&path) {
                return self.read_path(&path, earlier, span);
            }
            return Err(self.unknown_table(name, scope));
        };
        if let Some(external) = table.downcast_ref() {
            return self.external_rows(external, reference, &[]).map_err(|error| at(span, error));
        }
        catalog::refresh(&*table, self.context.state.config()).map_err(|error| at(span, error))?;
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
        let mut parts = idents(name);
        let reference =
            |parts: &[Ident]| object_name_to_table_reference(parts.to_vec().into(), false);
        let mut catalog = state.config_options().catalog.default_catalog.clone();
        if let [given, _, _] = &mut parts[..] {
            bind_name(given, state.catalog_list().catalog_names().iter().map(String::as_str))?;
            catalog.clone_from(&given.value);
        }
        if let [.., schema, _] = &mut parts[..] {
            let names = state.catalog_list().catalog(&catalog).map(|own| own.schema_names());
            let names = names.iter().flatten().map(String::as_str);
            let exists = bind_name(schema, names.chain(["information_schema"]))?;
            // DuckDB's name for the default schema.
            if !exists && matches(schema, "main") && parts.len() == 2 {
                parts.remove(0);
            }
        }
        let tables = self.table_names(reference(&parts)?);
        if let Some(table) = parts.last_mut() {
            bind_name(table, tables.iter().map(String::as_str))?;
        }
        let found = reference(&parts)?;
        *name = parts.into();
        Ok(self.context.table(&found)?.map(|table| (found, table)))
    }

    /// As [`find_table`](Self::find_table), for a table that must be there.
    pub(super) fn existing_table(
        &self,
        name: &mut ObjectName,
    ) -> Result<(TableReference, Arc<dyn TableProvider>)> {
        self.find_table(name)?.ok_or_else(|| self.unknown_table(name, &Scope::default()))
    }

    fn table_names(&self, beside: TableReference) -> Vec<String> {
        let schema = self.context.state.schema_for_ref(beside);
        schema.map(|schema| schema.table_names()).unwrap_or_default()
    }

    fn unknown_table(&self, name: &ObjectName, scope: &Scope) -> DataFusionError {
        let written: Vec<_> = idents(name).into_iter().map(|part| part.value).collect();
        let tables = self.table_names(TableReference::bare(""));
        let names = tables.iter().map(String::as_str).chain(scope.cte_names());
        unknown("table", &written.join("."), names, name.span())
    }
}
