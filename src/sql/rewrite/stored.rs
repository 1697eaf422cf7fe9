//! Views and prepared statements. Both keep their text and are planned at each use, so they see
//! today's tables and files, and get every rewrite that a plain query gets.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{Result, TableReference, internal_err, plan_err};
use datafusion::datasource::TableProvider;
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::sql::parser::Statement as Extended;
use sqlparser::ast::{self, CreateView, Ident, Spanned, Statement};
use sqlparser::tokenizer::Span;

use crate::error::{ErrorKind, at, refusal, unknown};
use crate::sql::action::Action;
use crate::sql::environment::Prepared;
use crate::sql::names::relation::renamed;
use crate::sql::names::repeats::with_distinct_names;
use crate::sql::names::scope::Scope;
use crate::sql::parameters::Parameters;
use crate::sql::parser::limits;
use crate::sql::parser::parse::{Parsed, parse};
use crate::sql::parser::tree::cast;
use crate::sql::planner::Planner;

#[derive(Debug)]
pub(crate) struct View {
    /// The whole `CREATE VIEW` statement, and the parameters that it was run with.
    text: String,
    parameters: Parameters,
    /// The columns when it was made, for listings.
    schema: SchemaRef,
}

#[async_trait]
impl TableProvider for View {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    fn get_table_definition(&self) -> Option<&str> {
        Some(&self.text)
    }

    async fn scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan_err!("a view can only be read by a query")
    }
}

fn parse_again(text: &str) -> Result<Statement> {
    if let Parsed::DataFusion(statement) = parse(text)?
        && let Extended::Statement(statement) = *statement
    {
        return Ok(*statement);
    }
    internal_err!("a stored statement parses differently now")
}

impl Planner<'_> {
    pub(crate) fn view(&self, view: CreateView, name: &TableReference, text: &str) -> Result<View> {
        if view.materialized {
            return plan_err!("materialized views are not supported: use CREATE TABLE … AS");
        }
        let plan = self.view_plan(view, name, self.parameters)?;
        let schema = crate::sql::schema::table_schema(plan.schema())?;
        Ok(View { text: text.to_owned(), parameters: self.parameters.clone(), schema })
    }

    /// The plan of the view called `name`, which is used at `span`.
    pub(crate) fn expand(
        &self,
        view: &View,
        name: &TableReference,
        span: Span,
    ) -> Result<LogicalPlan> {
        let Statement::CreateView(definition) = parse_again(&view.text)? else {
            return internal_err!("a view was stored without its definition");
        };
        self.view_plan(definition, name, &view.parameters).map_err(|error| at(span, error))
    }

    fn view_plan(
        &self,
        view: CreateView,
        name: &TableReference,
        parameters: &Parameters,
    ) -> Result<LogicalPlan> {
        let defaults = &self.context.state.config_options().catalog;
        let full = name.clone().resolve(&defaults.default_catalog, &defaults.default_schema);
        if self.views.contains(&full.to_string()) {
            return plan_err!("the view '{name}' would be defined in terms of itself");
        }
        let mut inner = Planner::new(self.environment, parameters);
        inner.views = [&self.views[..], &[full.to_string()]].concat();
        limits::check(inner.views.len(), limits::MAX_VIEW_DEPTH, "levels of views", Span::empty())?;
        let plan = inner.query(view.query, &Scope::default())?;
        let plan = renamed(plan, view.columns.iter().map(|column| &column.name))?;
        Ok(with_distinct_names(&plan)?.unwrap_or(plan))
    }

    pub(crate) fn prepare(&self, name: &Ident, text: &str) -> Result<Action> {
        let mut prepared = self.environment.prepared.lock();
        if prepared.contains_key(&key(name)) {
            let message = format!("a statement is already prepared as '{}'", name.value);
            return Err(refusal(ErrorKind::Plan, message, name.span));
        }
        prepared.insert(key(name), Prepared(text.into()));
        Ok(Action::Nothing)
    }

    pub(crate) fn deallocate(&self, name: &Ident) -> Result<Action> {
        self.prepared(name)?;
        self.environment.prepared.lock().remove(&key(name));
        Ok(Action::Nothing)
    }

    pub(crate) fn execute(&self, name: &Ident, arguments: Vec<ast::Expr>) -> Result<Action> {
        let Prepared(text) = self.prepared(name)?;
        let Statement::Prepare { data_types, statement, .. } = parse_again(&text)? else {
            return internal_err!("a statement was prepared without PREPARE");
        };
        let (wanted, given) = (data_types.len(), arguments.len());
        if wanted > 0 && wanted != given {
            let message = format!("'{}' takes {wanted} parameters, not {given}", name.value);
            return Err(refusal(ErrorKind::Plan, message, name.span));
        }
        let (mut parameters, mut types) = (self.parameters.clone(), data_types.into_iter());
        for (position, mut argument) in (1..).zip(arguments) {
            let (span, mut parameter) = (argument.span(), format!("{position}"));
            if let ast::Expr::BinaryOp { left, op: ast::BinaryOperator::Assignment, right } =
                &argument
                && let ast::Expr::Identifier(name) = &**left
            {
                (parameter, argument) = (name.value.clone(), ast::Expr::clone(right));
            }
            if let Some(data_type) = types.next() {
                argument = cast(argument, data_type);
            }
            let value = self.constant_with_digits(argument).map_err(|error| at(span, error))?;
            parameters.bind(&parameter, value);
        }
        let statement = Parsed::DataFusion(Box::new(Extended::Statement(statement)));
        let action = Planner::new(self.environment, &parameters).statement(statement, &text);
        action.map_err(|error| at(name.span, error))
    }

    fn prepared(&self, name: &Ident) -> Result<Prepared> {
        let prepared = self.environment.prepared.lock();
        let names = prepared.keys().map(String::as_str);
        let found = prepared.get(&key(name)).cloned();
        found.ok_or_else(|| unknown("prepared statement", &name.value, names, name.span))
    }
}

fn key(name: &Ident) -> String {
    if name.quote_style.is_some() { name.value.clone() } else { name.value.to_lowercase() }
}
