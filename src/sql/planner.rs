//! The planner's state, and its ways into DataFusion's.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};
use datafusion::sql::planner::{ParserOptions, SqlToRel};
use parking_lot::Mutex;
use sqlparser::ast::{self, Query, Spanned};

use super::columns::Columns;
use super::context::Context;
use super::parse::parse;
use super::scope::Scope;
use super::{Action, Files, Parameters, Prepared, limits};
use crate::error::{self, Error};

/// What a statement is planned against.
pub(crate) struct Environment {
    pub state: SessionState,
    pub files: Arc<Files>,
    pub prepared: Arc<Mutex<HashMap<String, Prepared>>>,
}

/// Plans statements. It blocks, since it opens the files that they name.
pub(crate) struct Planner<'a> {
    pub(super) environment: &'a Environment,
    pub(super) context: Context<'a>,
    pub(super) parameters: &'a Parameters,
    /// The views being expanded, the outermost first.
    pub(super) views: Vec<String>,
    /// The message of an error whose place is being searched for.
    sought: Option<String>,
}

impl<'a> Planner<'a> {
    pub fn new(environment: &'a Environment, parameters: &'a Parameters) -> Self {
        let context = Context::new(&environment.state);
        Self { environment, context, parameters, views: Vec::new(), sought: None }
    }

    pub fn plan(&self, text: &str) -> Result<Action> {
        self.statement(parse(text)?, text)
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
        let (statement, context) = (ast::Statement::Query(query), &mut scope.planner_context());
        let plan = self.datafusion().sql_statement_to_plan_with_context(statement, context)?;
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
