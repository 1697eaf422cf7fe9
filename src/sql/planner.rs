//! The planner's state, and its ways into DataFusion's.

use std::cell::RefCell;
use std::collections::HashMap;

use arrow::datatypes::DataType;
use datafusion::common::{Column, DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};
use datafusion::sql::planner::{ParserOptions, SqlToRel};
use sqlparser::ast::{self, Query, Spanned};

use super::context::Context;
use super::environment::Environment;
use super::names::columns::Columns;
use super::names::scope::Scope;
use super::parameters::Parameters;
use super::parser::limits;
use super::rewrite::wide;
use crate::error;
use crate::error::Error;

/// Plans statements. It blocks, since it opens the files that they name.
pub(crate) struct Planner<'a> {
    pub(super) environment: &'a Environment,
    pub(super) context: Context<'a>,
    pub(super) parameters: &'a Parameters,
    /// The views being expanded, the outermost first.
    pub(super) views: Vec<String>,
    /// Aggregates that are written in a subquery but belong outside it, by the reference left there.
    pub(super) outer_aggregates: RefCell<HashMap<Column, Expr>>,
    /// The message of an error whose place is being searched for.
    pub(super) sought: Option<String>,
}

impl<'a> Planner<'a> {
    pub fn new(environment: &'a Environment, parameters: &'a Parameters) -> Self {
        let context = Context::new(&environment.state);
        let (views, outer_aggregates) = Default::default();
        Self { environment, context, parameters, views, outer_aggregates, sought: None }
    }

    /// Fails, with its place, if `expr` is what [`locate`](Self::locate) seeks.
    pub(super) fn check_sought(
        &self,
        expr: &ast::Expr,
        columns: &DFSchema,
        scope: &Scope,
    ) -> Result<()> {
        let Some(sought) = &self.sought else { return Ok(()) };
        let Err(cause) = self.type_of(expr, columns, scope) else { return Ok(()) };
        let cause = Error::from(cause);
        if cause.to_string() != *sought {
            return Ok(());
        }
        let span = match expr {
            ast::Expr::Function(call) => call.name.span(),
            other => other.span(),
        };
        Err(error::refusal(cause.kind(), sought, span))
    }

    pub(super) fn datafusion(&self) -> SqlToRel<'_, Context<'a>> {
        let options = ParserOptions::from(&self.context.state.config_options().sql_parser);
        // Names arrive in their final spelling.
        let options = options.with_enable_ident_normalization(false).with_collect_spans(true);
        SqlToRel::new_with_options(&self.context, options)
    }

    /// Plans a query whose names and parameters are bound.
    pub(super) fn plan_bound(&self, query: Box<Query>, scope: &Scope) -> Result<LogicalPlan> {
        let plan = |query| {
            let (statement, context) = (ast::Statement::Query(query), &mut scope.planner_context());
            self.datafusion().sql_statement_to_plan_with_context(statement, context)
        };
        let narrow = wide::without_wildcard(&query, &self.context.planned);
        let plan = match narrow.and_then(|narrow| wide::with_all_columns(plan(narrow).ok()?)) {
            Some(plan) => plan,
            None => plan(query)?,
        };
        limits::check_plan(&plan)?;
        Ok(plan)
    }

    /// The type of a bound expression.
    pub(super) fn type_of(
        &self,
        expr: &ast::Expr,
        columns: &DFSchema,
        scope: &Scope,
    ) -> Result<DataType> {
        let context = &mut scope.planner_context();
        self.datafusion().sql_to_expr(expr.clone(), columns, context)?.get_type(columns)
    }

    /// Binds and evaluates an expression that reads no columns.
    pub(super) fn constant(&self, expr: ast::Expr) -> Result<ScalarValue> {
        let span = expr.span();
        self.context.constant(self.expr(expr, &Columns::default(), &Scope::default())?, span)
    }

    /// Binds and plans a condition over `columns`.
    pub(super) fn condition(
        &self,
        mut condition: ast::Expr,
        columns: &Columns,
        scope: &Scope,
    ) -> Result<Expr> {
        self.binder(scope, columns).bind(&mut condition)?;
        self.as_condition(&mut condition, columns, scope);
        self.datafusion().sql_to_expr(condition, columns, &mut scope.planner_context())
    }

    /// Binds and plans an expression over `columns`.
    pub(super) fn expr(
        &self,
        mut expr: ast::Expr,
        columns: &Columns,
        scope: &Scope,
    ) -> Result<Expr> {
        self.binder(scope, columns).bind(&mut expr)?;
        self.datafusion().sql_to_expr(expr, columns, &mut scope.planner_context())
    }
}
