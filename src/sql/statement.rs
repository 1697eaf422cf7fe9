//! Planning each kind of statement.

use std::sync::Arc;

use datafusion::common::{Result, TableReference, internal_err, plan_err};
use datafusion::logical_expr::{DdlStatement, DescribeTable, LogicalPlan};
use datafusion::sql::parser::{CreateExternalTable, Statement as Extended};
use datafusion::sql::planner::object_name_to_table_reference;
use sqlparser::ast::{Expr, Ident, ObjectName, ObjectType, Set, SetExpr, Spanned, Statement};
use sqlparser::tokenizer::Span;

use super::action::Action;
use super::names::identifier::{idents, last_ident, matches};
use super::names::repeats::with_distinct_names;
use super::names::scope::Scope;
use super::parser::copy::Copy;
use super::parser::limits;
use super::parser::parse::{Parsed, parse};
use super::parser::tree::blank;
use super::planner::Planner;
use super::rewrite::setting_names::respell_setting;
use super::rewrite::show::users_tables;
use super::rewrite::summarize::summarize;
use super::rewrite::upsert::Conflict;
use crate::error::Error;

impl Planner<'_> {
    pub fn plan(&self, text: &str) -> Result<Action> {
        let action = self.statement(parse(text)?, text)?;
        if let Action::Plan(plan) | Action::Copy(plan, _) | Action::Replace(_, plan) = &action {
            self.warn_of_slips(plan)?;
        }
        self.with_final_types(action)
    }

    /// Gives a place to an error in `text` that DataFusion reported without one, by planning each
    /// expression alone until one fails in the same way.
    pub fn locate(self, text: &str, error: Error) -> Error {
        let searching = Self { sought: Some(error.to_string()), ..self };
        match searching.plan(text).map_err(Error::from) {
            Err(placed) if placed.has_span() => error.with_span_of(&placed),
            _ => error,
        }
    }

    pub(super) fn statement(&self, parsed: Parsed, text: &str) -> Result<Action> {
        let scope = &Scope::default();
        let plan = match parsed {
            Parsed::Copy(copy) => {
                return match *copy {
                    Copy::To(copy) => self.copy_to(copy),
                    Copy::From(copy) => self.copy_from(copy),
                };
            }
            Parsed::Definition(definition) => return self.define(definition, text),
            Parsed::Summarize(query) => summarize(
                self.context.types.result(self.query(query, scope)?)?,
                self.context.state,
            )?,
            Parsed::Describe(query) => LogicalPlan::DescribeTable(DescribeTable {
                schema: Arc::clone(
                    self.context.types.result(self.query(query, scope)?)?.schema().inner(),
                ),
                output_schema: Arc::new(LogicalPlan::describe_schema().try_into()?),
            }),
            Parsed::DataFusion(mut statement) => {
                let scope = &self.take_leading_ctes(&mut statement)?;
                if let Some(action) = self.own_statement(&mut statement, text, scope)? {
                    return Ok(action);
                }
                self.bind_extended(&mut statement, scope)?;
                if let Extended::Statement(plain) = &mut *statement
                    && let Statement::Query(query) = &mut **plain
                {
                    let query = std::mem::replace(query, blank());
                    let wide = self.wide_groups(&query, scope);
                    return wide
                        .map_or_else(|| self.plan_bound(query, scope), Ok)
                        .map(Action::Plan);
                }
                let plan = self.datafusion().statement_to_plan(*statement)?;
                limits::check_plan(&plan)?;
                plan
            }
        };
        Ok(Action::Plan(plan))
    }

    /// Makes `WITH … INSERT`, `UPDATE` or `DELETE` the bare statement, and gives its scope.
    fn take_leading_ctes(&self, statement: &mut Extended) -> Result<Scope> {
        let mut scope = Scope::default();
        if let Extended::Statement(statement) = statement
            && let Statement::Query(query) = &mut **statement
            && let SetExpr::Insert(change)
            | SetExpr::Update(change)
            | SetExpr::Delete(change)
            | SetExpr::Merge(change) = &*query.body
        {
            let change = change.clone();
            scope = self.with_ctes(query.with.take(), query, &scope)?;
            **statement = change;
        }
        Ok(scope)
    }

    /// The statements that never reach DataFusion.
    fn own_statement(
        &self,
        statement: &mut Extended,
        text: &str,
        scope: &Scope,
    ) -> Result<Option<Action>> {
        let statement = match statement {
            Extended::Statement(statement) => &mut **statement,
            Extended::CreateExternalTable(table) => return self.create_external(table),
            _ => return Ok(None),
        };
        if let Statement::Insert(insert) = statement
            && let Some(conflict) = Conflict::take(insert)
        {
            self.bind_insert(insert, scope)?;
            let listed: Vec<_> = insert.columns.iter().flat_map(idents).collect();
            let insert = self.datafusion().sql_statement_to_plan(statement.clone())?;
            limits::check_plan(&insert)?;
            return self.upsert(insert, &listed, conflict, scope).map(Some);
        }
        Ok(Some(match statement {
            Statement::CreateView(view) => {
                match self.new_name(&mut view.name, view.or_replace, view.if_not_exists)? {
                    None => Action::Nothing,
                    Some(name) => {
                        let view = self.view(view.clone(), &name, text)?;
                        Action::Register(name, Arc::new(view))
                    }
                }
            }
            Statement::Prepare { name, statement, .. } => match **statement {
                Statement::Query(_)
                | Statement::Insert(_)
                | Statement::Update(_)
                | Statement::Delete(_) => self.prepare(name, text)?,
                _ => return plan_err!("only a query, INSERT, UPDATE or DELETE can be prepared"),
            },
            Statement::Execute { name: Some(name), parameters, .. } => match last_ident(name) {
                Some(name) => self.execute(name, std::mem::take(parameters))?,
                None => return Ok(None),
            },
            Statement::ShowTables { .. } => {
                let all = self.datafusion().sql_statement_to_plan(statement.clone())?;
                Action::Plan(users_tables(all)?)
            }
            // A setting has a dot in its name, but for these two.
            Statement::ShowVariable { variable }
                if let [name] = &variable[..]
                    && !["all", "timezone"].iter().any(|it| matches(name, it))
                    && self.find_table(&mut name.clone().into())?.is_some() =>
            {
                let rows = self.named(&mut name.clone().into(), &Default::default(), scope)?;
                self.statement(Parsed::Describe(self.placeholder(rows)), text)?
            }
            Statement::AlterTable(alter) => self.alter_table(alter)?,
            Statement::Update(update) => self.update(update, scope)?,
            Statement::Delete(delete) => self.delete(delete, scope)?,
            Statement::Truncate(truncate) => self.truncate(truncate)?,
            Statement::StartTransaction { .. }
            | Statement::Commit { .. }
            | Statement::Rollback { .. } => {
                return plan_err!("transactions are not supported: each statement stands alone");
            }
            Statement::Deallocate { name, .. } => self.deallocate(name)?,
            _ => return Ok(None),
        }))
    }

    fn create_external(&self, table: &mut CreateExternalTable) -> Result<Option<Action>> {
        self.environment.files.check_access("CREATE EXTERNAL TABLE", table.name.span())?;
        // Our readers take a pipe to its end before they give a row, and this one may have none.
        if table.unbounded {
            return Ok(None);
        }
        let Some(name) = self.new_name(&mut table.name, table.or_replace, table.if_not_exists)?
        else {
            return Ok(Some(Action::Nothing));
        };
        match self.datafusion().statement_to_plan(Extended::CreateExternalTable(table.clone()))? {
            LogicalPlan::Ddl(DdlStatement::CreateExternalTable(table)) => {
                Ok(Some(Action::Register(name, Arc::new(self.external_table(*table)?))))
            }
            _ => internal_err!("CREATE EXTERNAL TABLE was planned as something else"),
        }
    }

    /// The name to create, or `None` if `IF NOT EXISTS` leaves nothing to do.
    fn new_name(
        &self,
        name: &mut ObjectName,
        or_replace: bool,
        if_not_exists: bool,
    ) -> Result<Option<TableReference>> {
        match self.find_table(name)? {
            Some(_) if if_not_exists => Ok(None),
            Some((name, _)) if !or_replace => Err(crate::error::already_exists(&name)),
            _ => object_name_to_table_reference(name.clone(), false).map(Some),
        }
    }

    fn bind_extended(&self, statement: &mut Extended, scope: &Scope) -> Result<()> {
        let files = &self.environment.files;
        match statement {
            Extended::Statement(statement) => self.bind_statement(statement, scope),
            Extended::Explain(explain) => self.bind_extended(&mut explain.statement, scope),
            Extended::CreateExternalTable(table) => {
                files.check_access("CREATE EXTERNAL TABLE", table.name.span())?;
                self.find_table(&mut table.name).map(drop)
            }
            Extended::CopyTo(_) => {
                files.check_access("COPY", Span::empty())?;
                plan_err!("COPY cannot be explained: explain its query")
            }
            Extended::Reset(datafusion::sql::parser::ResetStatement::Variable(name)) => {
                respell_setting(name, &mut []);
                self.check_setting(name)
            }
        }
    }

    fn bind_statement(&self, statement: &mut Statement, scope: &Scope) -> Result<()> {
        match statement {
            Statement::Query(query) => {
                // SELECT … INTO makes a table of the finished query, whatever that is rewritten to.
                let into = select_of(query).and_then(|select| select.into.take());
                self.bind_query(query, scope)?;
                if let Some((select, mut into)) = select_of(query).zip(into) {
                    self.find_table(&mut into.name)?;
                    select.into = Some(into);
                }
            }
            Statement::Explain { statement, .. } => self.bind_statement(statement, scope)?,
            Statement::CreateView(view) => self.bind_query(&mut view.query, scope)?,
            Statement::CreateTable(table) => {
                // Every table ends with the engine.
                table.temporary = false;
                self.find_table(&mut table.name)?;
                for definition in table.columns.iter_mut().flat_map(|column| &mut column.options) {
                    if let sqlparser::ast::ColumnOption::Default(value) = &mut definition.option {
                        self.binder(scope, &Default::default()).bind(value)?;
                    }
                }
                if let Some(query) = &mut table.query {
                    self.bind_query(query, scope)?;
                    // Columns of two tables can have one name.
                    if select_of(query).is_some()
                        && let Some(rows) =
                            with_distinct_names(&self.plan_bound(query.clone(), scope)?)?
                    {
                        *query = self.placeholder(rows);
                    }
                }
            }
            Statement::Insert(insert) => self.bind_insert(insert, scope)?,
            Statement::Update(_) | Statement::Delete(_) | Statement::Truncate(_) => {
                return plan_err!("UPDATE, DELETE and TRUNCATE cannot be explained");
            }
            Statement::Merge(_) => return plan_err!("MERGE is not supported"),
            Statement::Drop {
                object_type: ObjectType::Table | ObjectType::View,
                names,
                if_exists,
                ..
            } => {
                for name in names {
                    if *if_exists {
                        self.find_table(name).map(drop)?
                    } else {
                        self.existing_table(name).map(drop)?
                    }
                }
            }
            Statement::ShowCreate { obj_name: name, .. } => drop(self.existing_table(name)?),
            Statement::ShowColumns { show_options, .. } => {
                if let Some(name) =
                    show_options.show_in.as_mut().and_then(|s| s.parent_name.as_mut())
                {
                    self.existing_table(name)?;
                }
            }
            // DataFusion lists the settings of an extension without its prefix.
            Statement::ShowVariable { variable } => {
                variable.retain(|part| !matches(part, "tallyql"))
            }
            Statement::Set(Set::SingleAssignment { variable, values, .. }) => {
                respell_setting(variable, values);
                self.check_setting(variable)?;
                values.iter_mut().try_for_each(|value| self.bind_as_literal(value))?;
            }
            // DataFusion knows only `SET timezone = …`.
            Statement::Set(Set::SetTimeZone { local: false, value: zone @ Expr::Value(_) }) => {
                let variable = ObjectName::from(Ident::new("timezone"));
                let values = vec![zone.clone()];
                let set = Set::SingleAssignment { scope: None, hivevar: false, variable, values };
                *statement = Statement::Set(set);
                self.bind_statement(statement, scope)?;
            }
            Statement::Set(other) => return plan_err!("{other} is not supported"),
            _ => {}
        }
        Ok(())
    }

    fn check_setting(&self, name: &ObjectName) -> Result<()> {
        let parts: Vec<_> = idents(name).into_iter().map(|part| part.value).collect();
        let setting = parts.join(".").to_lowercase();
        if setting.starts_with("datafusion.runtime.") {
            self.environment.files.check_access(&format!("changing {setting}"), name.span())?;
        }
        Ok(())
    }
}

fn select_of(query: &mut sqlparser::ast::Query) -> Option<&mut sqlparser::ast::Select> {
    match &mut *query.body {
        SetExpr::Select(select) => Some(select),
        _ => None,
    }
}
