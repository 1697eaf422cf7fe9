//! Binding the names and parameters of expressions.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result, ScalarValue};
use datafusion::logical_expr::lit;
use datafusion::logical_expr::planner::ContextProvider;
use sqlparser::ast::{
    AccessExpr, BinaryOperator, DataType, Expr, Function, FunctionArg, FunctionArgExpr,
    FunctionArguments, Ident, NamedWindowDefinition, OneOrManyWithParens, Spanned, Subscript,
    Value, VisitMut, VisitorMut,
};
use tallyql_udfs::internal::{is_defined, limit_argument};

use super::names::aliases::Place;
use super::names::calls::CallNames;
use super::names::columns::Columns;
use super::names::identifier::{function_name, idents};
use super::names::resolve::{Names, Referent};
use super::names::scope::Scope;
use super::parameters::parse_text;
use super::parser::tree::{cast, field_access, separate_fields};
use super::parser::{limits, tree};
use super::planner::Planner;
use super::rewrite::{
    call_clauses, collation, hex_digest, named_window, nested_arguments, nested_marks, operators,
    window_frame, wrapper,
};
use crate::error::{ErrorKind, refusal, unknown};

/// Counts that DataFusion gives unsigned. Their difference would overflow as soon as it is negative.
const COUNTS: &[&str] = &[
    "array_indexof",
    "array_length",
    "array_position",
    "cardinality",
    "dense_rank",
    "list_indexof",
    "list_length",
    "list_position",
    "ntile",
    "rank",
    "row_number",
];

/// Binds the expressions of one clause.
pub(super) struct Binder<'a> {
    planner: &'a Planner<'a>,
    scope: &'a Scope,
    columns: &'a Columns,
    /// The select list's aliases, in a clause that can see them.
    pub aliases: &'a [String],
    /// Those that hide a column of the same name, outside aggregates.
    pub preferred: &'a [String],
    /// How many calls of aggregates have been bound.
    pub aggregates: usize,
    /// How many earlier aliases and macros have been written out.
    pub expansions: usize,
    pub place: Place,
    pub windows: &'a [NamedWindowDefinition],
    call_names: CallNames,
    lambda_parameters: Vec<String>,
    /// The expressions being visited, the outermost first.
    open: Vec<Open>,
}

#[derive(Default)]
struct Open {
    /// It is bound already, and so is all within it.
    done: bool,
    aggregate: bool,
    /// Operands that are text parameters with another reading: placeholder and reading.
    texts: Vec<(Expr, ScalarValue)>,
}

impl<'a> Planner<'a> {
    pub(super) fn binder(&'a self, scope: &'a Scope, columns: &'a Columns) -> Binder<'a> {
        Binder {
            planner: self,
            scope,
            columns,
            aliases: &[],
            preferred: &[],
            aggregates: 0,
            expansions: 0,
            place: Place::Item,
            windows: &[],
            call_names: CallNames::default(),
            lambda_parameters: Vec::new(),
            open: Vec::new(),
        }
    }
}

impl Binder<'_> {
    pub fn bind(&mut self, tree: &mut impl VisitMut) -> Result<()> {
        tree.visit(self).break_value().map_or(Ok(()), Err)
    }

    fn enter(&mut self, expr: &mut Expr) -> Result<Open> {
        let (planner, mut open) = (self.planner, Open::default());
        if planner.expand_macro(expr, self.columns, self.scope)? {
            let (depth, most) = (self.open.len(), limits::MAX_EXPRESSION_DEPTH);
            limits::check(depth, most, "levels of operators in one expression", expr.span())?;
            self.expansions += 1;
        }
        planner.bind_variable(expr)?;
        collation::apply(expr)?;
        if !planner.environment.definitions.macros.contains_key("sha256") {
            hex_digest::apply(expr);
        }
        if self.preferred.is_empty() && self.lambda_parameters.is_empty() {
            planner.defer_operands(expr, self.columns, self.scope);
        }
        if let Some(value) = planner.parameter(expr)? {
            *expr = planner.context.planned.expr(lit(value.clone()), expr.span());
            if let Some((parent, parsed)) = self.open.last_mut().zip(parse_text(value)) {
                parent.texts.push((expr.clone(), parsed));
            }
        }
        planner.bind_long_number(expr);
        planner.bind_interval(expr)?;
        planner.bind_subquery(expr, self.columns, self.scope)?;
        if let Some(path) = self.take_path(expr) {
            *expr = self.path(&path)?;
            open.done = true;
            return Ok(open);
        }
        match expr {
            Expr::CompoundFieldAccess { root, access_chain } => self.access(root, access_chain)?,
            Expr::Function(call) => open.aggregate = self.call(call)?,
            // DataFusion takes only names and literals in a tuple.
            Expr::Tuple(values) if !values.is_empty() => {
                *expr = Expr::Struct { values: std::mem::take(values), fields: Vec::new() };
            }
            Expr::BinaryOp { op: BinaryOperator::BitwiseXor, .. } => {
                planner.warn("^ is exclusive or: write power(a, b) for a power, or a XOR b");
            }
            Expr::Lambda(lambda) => {
                let parameters = match &mut lambda.params {
                    OneOrManyWithParens::One(one) => std::slice::from_mut(one),
                    OneOrManyWithParens::Many(many) => many,
                };
                for parameter in parameters {
                    parameter.name.quote_style = Some('"');
                    self.lambda_parameters.push(parameter.name.value.clone());
                }
            }
            // DataFusion plans the elements of `[…]` without lambda parameters or outer columns.
            Expr::Array(array) if self.sees_beyond_columns() && !array.elem.is_empty() => {
                *expr = tree::call("make_array", std::mem::take(&mut array.elem));
            }
            _ => {}
        }
        Ok(open)
    }

    fn leave(&mut self, expr: &mut Expr, open: Open) -> Result<()> {
        if let Expr::Lambda(lambda) = expr {
            self.lambda_parameters.truncate(self.lambda_parameters.len() - lambda.params.len());
        }
        let is_bracketed = matches!(expr, Expr::Nested(_));
        nested_marks::json_cast(expr);
        let may_overload = self.planner.may_overload(expr);
        let wrapper = self.planner.wrapper_for(expr);
        wrapper::at_time_zone(expr);
        self.planner.bind_struct_cast(expr, self.columns, self.scope);
        if open.aggregate && !self.planner.bind_outer_aggregate(expr, self.columns, self.scope)? {
            self.aggregates += 1;
        }
        if let Some(parent) = self.open.last_mut().filter(|_| is_bracketed) {
            parent.texts.extend(open.texts);
        } else if !open.texts.is_empty() {
            self.planner.retype(expr, open.texts, self.columns, self.scope);
        }
        // These names hide columns, whose types would be taken for theirs.
        if self.preferred.is_empty() && self.lambda_parameters.is_empty() {
            self.planner.bind_logic(expr, self.columns, self.scope);
        }
        self.planner.use_as_text(expr, self.columns, self.scope);
        self.planner.expand_list_parameters(expr, self.columns, self.scope)?;
        self.planner.check_sought(expr, self.columns, self.scope)?;
        let is_count =
            matches!(expr, Expr::Function(call) if COUNTS.contains(&&*function_name(call)));
        if matches!(expr, Expr::Function(call) if open.aggregate || call.over.is_some() || function_name(call) == "unnest")
        {
            self.name_apart(expr)?;
        }
        if may_overload {
            nested_marks::mark_overloaded(expr);
        }
        if is_count {
            let count = std::mem::replace(expr, Expr::value(Value::Null));
            *expr = cast(count, DataType::BigInt(None));
        }
        operators::add_hook(expr)?;
        wrapper.into_iter().for_each(|wrapper| wrapper::wrap(expr, wrapper));
        Ok(())
    }

    /// Gives a call a name that no different one has. Any error in it is left for the query's planning.
    fn name_apart(&mut self, call: &mut Expr) -> Result<()> {
        let context = &mut self.scope.planner_context();
        if let Ok(planned) =
            self.planner.datafusion().sql_to_expr(call.clone(), self.columns, context)
            && let Some(renamed) = self.call_names.renamed(planned)?
        {
            *call = self.planner.context.planned.expr(renamed, call.span());
        }
        Ok(())
    }

    fn sees_beyond_columns(&self) -> bool {
        !self.lambda_parameters.is_empty() || self.scope.outer().next().is_some()
    }

    /// The parts of `a`, `t.a` or `t.a.field`.
    fn take_path(&mut self, expr: &mut Expr) -> Option<Vec<Ident>> {
        match expr {
            Expr::Identifier(ident) => Some(vec![ident.clone()]),
            Expr::CompoundIdentifier(path) => Some(std::mem::take(path)),
            // The parser takes `user` for a function.
            Expr::Function(call @ Function { args: FunctionArguments::None, .. }) => {
                let function = self.planner.context.get_function_meta(&function_name(call));
                let path = idents(&call.name);
                // A column may have a name such as `localtime`.
                let is_column =
                    function.is_none_or(|it| is_defined(&it) && self.path(&path).is_ok());
                is_column.then_some(path)
            }
            _ => None,
        }
    }

    fn path(&mut self, path: &[Ident]) -> Result<Expr> {
        let names = Names {
            lambda_parameters: &self.lambda_parameters,
            aliases: self.aliases,
            preferred: if self.open.iter().any(|open| open.aggregate) {
                &[]
            } else {
                self.preferred
            },
            columns: self.columns,
            scope: self.scope,
        };
        let (referent, length) = match names.resolve(path) {
            Ok(found) => found,
            Err(error) => {
                let value = names.last_resort(&path[0], self.place)?.ok_or(error)?;
                self.expansions += 1;
                (Referent::Value(value), 1)
            }
        };
        let span = path[0].span.union(&path[length - 1].span);
        let root = match referent {
            Referent::LambdaParameter(name) => {
                Expr::Identifier(Ident::with_quote_and_span('"', span, name))
            }
            Referent::Value(value) => self.planner.context.planned.expr(value, span),
        };
        if length == path.len() {
            return Ok(root);
        }
        let access_chain = path[length..].iter().map(field_access).collect();
        Ok(Expr::CompoundFieldAccess { root: Box::new(Expr::Nested(root.into())), access_chain })
    }

    fn access(&self, root: &mut Expr, chain: &mut Vec<AccessExpr>) -> Result<()> {
        separate_fields(root, chain);
        for access in chain {
            if let AccessExpr::Subscript(Subscript::Index { index }) = access {
                self.planner.bind_as_literal(index)?;
            }
        }
        Ok(())
    }

    /// Checks a call's name and inlines its window. Tells whether it is an aggregate.
    fn call(&self, call: &mut Function) -> Result<bool> {
        let (context, span) = (&self.planner.context, call.name.span());
        nested_arguments::respell(call, context)?;
        let name = function_name(call);
        let aggregate = context.get_aggregate_meta(&name);
        let plain = context.get_function_meta(&name).is_some()
            || context.get_higher_order_meta(&name).is_some()
            || ["unnest", "unnest_outer", "make_map"].contains(&name.as_str());
        let misused = match (aggregate.is_some(), context.get_window_meta(&name).is_some()) {
            _ if name == "columns" => Some("can stand only in a select list, WHERE or ORDER BY"),
            (false, false) if !plain => {
                let names = [context.udaf_names(), context.udf_names(), context.udwf_names()];
                let names = [names.concat(), context.higher_order_function_names()].concat();
                return Err(unknown("function", &name, names.iter().map(String::as_str), span));
            }
            (false, false) if call.over.is_some() || call.filter.is_some() => {
                Some("is not an aggregate, so it takes no OVER or FILTER")
            }
            (false, true) if call.over.is_none() && !plain => Some("needs an OVER clause"),
            _ => None,
        };
        if let Some(fault) = misused {
            return Err(refusal(ErrorKind::Plan, format!("{name} {fault}"), span));
        }
        call_clauses::check(call, aggregate.is_some())?;
        let exclusion = named_window::inline(call, self.windows, self.planner)?;
        if name == "fill" && aggregate.is_none() && !plain {
            window_frame::pass_key(call)?;
        }
        window_frame::lower(call, exclusion)?;

        // An aggregate checks its count when it runs, which is too late for `retype`.
        if let Some(function) = &aggregate
            && let FunctionArguments::List(list) = &mut call.args
            && let Some(at) = limit_argument(function, list.args.len())
            && let Some(FunctionArg::Unnamed(FunctionArgExpr::Expr(count))) = list.args.get_mut(at)
        {
            self.planner.bind_as_typed(count)?;
        }
        Ok(aggregate.is_some() && call.over.is_none())
    }
}

impl VisitorMut for Binder<'_> {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<DataFusionError> {
        let open = match self.open.last() {
            Some(Open { done: true, .. }) => Ok(Open { done: true, ..Open::default() }),
            _ => self.enter(expr),
        };
        flow(open.map(|open| self.open.push(open)))
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<DataFusionError> {
        let open = self.open.pop().unwrap_or_default();
        flow(self.leave(expr, open))
    }
}

fn flow(result: Result<()>) -> ControlFlow<DataFusionError> {
    result.err().map_or(ControlFlow::Continue(()), ControlFlow::Break)
}
