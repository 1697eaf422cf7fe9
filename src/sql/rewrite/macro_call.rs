//! Writing out a call of a macro, in an expression or in `FROM`.

use datafusion::common::{Result, TableReference, internal_err};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use sqlparser::ast::{
    Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, Spanned, Value,
};
use sqlparser::tokenizer::Span;

use super::substitute::substitute;
use crate::error::{ErrorKind, refusal};
use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::{function_name, matches};
use crate::sql::names::scope::Scope;
use crate::sql::parser::definition::{Definition, Overload, Parameter};
use crate::sql::parser::limits;
use crate::sql::parser::parse::{Parsed, parse_at};
use crate::sql::parser::tree::{cast, has_part, size};
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// Writes out `expr` if it calls a macro, and tells whether it did. The result is not bound yet.
    pub(crate) fn expand_macro(
        &self,
        expr: &mut Expr,
        columns: &Columns,
        scope: &Scope,
    ) -> Result<bool> {
        let Expr::Function(call) = expr else { return Ok(false) };
        let FunctionArguments::List(list) = &call.args else { return Ok(false) };
        let (name, span) = (function_name(call), call.name.span());
        // A call that the planner made itself has no place, and means the built-in function.
        if !self.environment.definitions.macros.contains_key(&name) || span == Span::empty() {
            return Ok(false);
        }
        let has_clauses = call.over.is_some()
            || call.filter.is_some()
            || call.null_treatment.is_some()
            || !call.within_group.is_empty()
            || !list.clauses.is_empty()
            || list.duplicate_treatment.is_some();
        if has_clauses {
            let message = format!("{name} is a macro, so it takes only arguments");
            return Err(refusal(ErrorKind::Plan, message, span));
        }
        // In a subquery of the macro, an argument still reads the caller's columns.
        let inner = scope.within(columns);
        let in_query = |arg: &Expr| self.as_outer_value(arg, &inner);
        *expr = Expr::Nested(Box::new(self.body(&name, &list.args, false, span, in_query)?));
        Ok(true)
    }

    /// `None` if `name` is no macro's.
    pub(crate) fn table_macro(
        &self,
        name: &str,
        args: &[FunctionArg],
        scope: &Scope,
        span: Span,
    ) -> Result<Option<LogicalPlan>> {
        if !self.environment.definitions.macros.contains_key(name) {
            return Ok(None);
        }
        // A name that is no column's is text, so that it can name a table.
        let in_query = |arg: &Expr| match (self.as_outer_value(arg, scope), arg) {
            (Err(_), Expr::Identifier(table)) => Ok(Expr::Value(
                Value::SingleQuotedString(table.value.clone()).with_span(table.span),
            )),
            (other, _) => other,
        };
        let Expr::Subquery(mut query) = self.body(name, args, true, span, in_query)? else {
            return internal_err!("a table macro has no query");
        };
        self.bind_with_default_names(&mut query, scope)?;
        let rows = self.context.types.query(self.plan_bound(query, scope)?)?;
        LogicalPlanBuilder::from(rows).alias(TableReference::bare(name))?.build().map(Some)
    }

    /// `arg` for use in a query that has this `scope`, where no column of that query can capture it.
    fn as_outer_value(&self, arg: &Expr, scope: &Scope) -> Result<Expr> {
        if !has_part(arg, |part| matches!(part, Expr::Identifier(_) | Expr::CompoundIdentifier(_)))
        {
            return Ok(arg.clone());
        }
        let planned = self.expr(arg.clone(), &Columns::default(), scope)?;
        Ok(self.context.planned.expr(planned, arg.span()))
    }

    /// What the macro means for these arguments. All that comes from its own text is placed at `span`.
    fn body(
        &self,
        name: &str,
        args: &[FunctionArg],
        is_table: bool,
        span: Span,
        in_query: impl Fn(&Expr) -> Result<Expr>,
    ) -> Result<Expr> {
        let text = &self.environment.definitions.macros[name].text;
        let Parsed::Definition(Definition::CreateMacro { overloads, .. }) =
            parse_at(text, Some(span))?
        else {
            return internal_err!("a macro was stored without its definition");
        };
        let refuse = |message| Err(refusal(ErrorKind::Plan, message, span));
        let forms: Vec<_> = overloads.iter().map(|it| signature(name, it)).collect();
        let mut fitting =
            overloads.into_iter().filter_map(|it| Some((values(&it.parameters, args)?, it)));
        let Some((values, mut overload)) = fitting.next() else {
            return refuse(format!("these arguments do not fit the macro {}", forms.join(" or ")));
        };
        if fitting.next().is_some() {
            return refuse(format!("these arguments fit more than one of {}", forms.join(" and ")));
        } else if overload.is_table && !is_table {
            return refuse(format!("{name} is a table macro: write FROM {name}(…)"));
        } else if !overload.is_table && is_table {
            return refuse(format!("{name} is no table macro: write SELECT {name}(…)"));
        }
        self.environment.count_expansion(size(&overload.body), span)?;
        let names: Vec<&Ident> = overload.parameters.iter().map(|it| &it.name).collect();
        let mut outer_values = vec![None; values.len()];
        substitute(&mut overload.body, name, |used, is_in_query| {
            let Some(at) = names.iter().position(|it| matches(used, &it.value)) else {
                return Ok(None);
            };
            self.environment.count_expansion(size(&values[at]), span)?;
            if is_in_query && outer_values[at].is_none() {
                outer_values[at] = Some(in_query(&values[at])?);
            }
            Ok(if is_in_query { outer_values[at].clone() } else { Some(values[at].clone()) })
        })?;
        limits::check_depth(&mut overload.body)?;
        Ok(overload.body)
    }
}

/// The value of each parameter, if these arguments fit them.
fn values(parameters: &[Parameter], args: &[FunctionArg]) -> Option<Vec<Expr>> {
    let mut given = vec![None; parameters.len()];
    for (position, arg) in args.iter().enumerate() {
        let (at, value) = match arg {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => (position, value),
            FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. } => {
                (parameters.iter().position(|it| matches(name, &it.name.value))?, value)
            }
            _ => return None,
        };
        given.get_mut(at)?.replace(value).is_none().then_some(())?;
    }
    let value = |(parameter, given): (&Parameter, Option<&Expr>)| {
        let value = given.or(parameter.default.as_ref())?.clone();
        Some(parameter.data_type.clone().into_iter().fold(value, cast))
    };
    parameters.iter().zip(given).map(value).collect()
}

fn signature(name: &str, overload: &Overload) -> String {
    let parameter = |it: &Parameter| match &it.default {
        Some(default) => format!("{} := {default}", it.name),
        None => it.name.to_string(),
    };
    let parameters: Vec<_> = overload.parameters.iter().map(parameter).collect();
    format!("{name}({})", parameters.join(", "))
}
