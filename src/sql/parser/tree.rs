//! Making pieces of syntax tree, and looking into them.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use sqlparser::ast::{self, AccessExpr, Query, Visit, VisitMut, VisitorMut, visit_expressions};
use sqlparser::dialect::GenericDialect;
use sqlparser::parser::Parser;

use super::lower::tokens::is_marker;

/// `SELECT * FROM relation`.
pub(crate) fn select_all(relation: ast::TableFactor) -> Box<Query> {
    let projection = vec![ast::SelectItem::Wildcard(Default::default())];
    select(projection, vec![ast::TableWithJoins { relation, joins: Vec::new() }])
}

/// `SELECT value`.
pub(crate) fn select_value(value: ast::Expr) -> Box<Query> {
    select(vec![ast::SelectItem::UnnamedExpr(value)], Vec::new())
}

fn select(projection: Vec<ast::SelectItem>, from: Vec<ast::TableWithJoins>) -> Box<Query> {
    let blank =
        Parser::new(&GenericDialect).try_with_sql("SELECT 1").and_then(|mut p| p.parse_select());
    let select = ast::Select { projection, from, ..blank.expect("SELECT 1 parses") };
    query_of(ast::SetExpr::Select(Box::new(select)))
}

pub(crate) fn query_of(body: ast::SetExpr) -> Box<Query> {
    Box::new(Query {
        with: None,
        body: Box::new(body),
        order_by: None,
        limit_clause: None,
        fetch: None,
        locks: Vec::new(),
        for_clause: None,
        settings: None,
        format_clause: None,
        pipe_operators: Vec::new(),
    })
}

/// A query to leave behind when one is moved out of a tree.
pub(crate) fn blank() -> Box<Query> {
    let rows = ast::Values { explicit_row: false, value_keyword: false, rows: vec![] };
    query_of(ast::SetExpr::Values(rows))
}

/// `name(args)`.
pub(crate) fn call(name: &str, args: Vec<ast::Expr>) -> ast::Expr {
    let args = args.into_iter().map(|arg| ast::FunctionArg::Unnamed(arg.into())).collect();
    let args = ast::FunctionArgumentList { duplicate_treatment: None, args, clauses: Vec::new() };
    ast::Expr::Function(ast::Function {
        name: ast::Ident::new(name).into(),
        uses_odbc_syntax: false,
        parameters: ast::FunctionArguments::None,
        args: ast::FunctionArguments::List(args),
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    })
}

pub(crate) fn cast(expr: ast::Expr, data_type: ast::DataType) -> ast::Expr {
    let (kind, expr) = (ast::CastKind::Cast, Box::new(expr));
    ast::Expr::Cast { kind, expr, data_type, array: false, format: None }
}

/// The arguments of `call`, if all are plain expressions.
pub(crate) fn arguments(call: &ast::Function) -> Option<Vec<&ast::Expr>> {
    let ast::FunctionArguments::List(list) = &call.args else { return None };
    let plain = list.args.iter().map(|arg| match arg {
        ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(arg)) => Some(arg),
        _ => None,
    });
    plain.collect()
}

/// The arguments of `expr`, if it is a call of this marker.
pub(crate) fn marker_arguments<'a>(
    expr: &'a ast::Expr,
    marker: &str,
) -> Option<Vec<&'a ast::Expr>> {
    let ast::Expr::Function(call) = expr else { return None };
    call.name.0.last()?.as_ident().filter(|name| is_marker(name, marker))?;
    arguments(call)
}

/// The select of `(SELECT …)`.
pub(crate) fn select_of(expr: &ast::Expr) -> Option<&ast::Select> {
    let ast::Expr::Subquery(query) = expr else { return None };
    query.body.as_select()
}

pub(crate) fn has_part(tree: &impl Visit, test: impl Fn(&ast::Expr) -> bool) -> bool {
    let search =
        |part: &_| if test(part) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
    visit_expressions(tree, search).is_break()
}

/// How many names, values and operators `tree` has.
pub(crate) fn size(tree: &impl Visit) -> usize {
    let mut parts = 0;
    let _ = visit_expressions(tree, |_| {
        parts += 1;
        ControlFlow::<()>::Continue(())
    });
    parts
}

/// Visits the parts of `expr` that are in no subquery, the innermost first.
pub(crate) fn visit_own(
    expr: &mut ast::Expr,
    visit: impl FnMut(&mut ast::Expr) -> Result<()>,
) -> Result<()> {
    struct Own<F> {
        visit: F,
        queries: usize,
    }

    impl<F: FnMut(&mut ast::Expr) -> Result<()>> VisitorMut for Own<F> {
        type Break = DataFusionError;

        fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<DataFusionError> {
            self.queries += 1;
            ControlFlow::Continue(())
        }

        fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<DataFusionError> {
            self.queries -= 1;
            ControlFlow::Continue(())
        }

        fn post_visit_expr(&mut self, expr: &mut ast::Expr) -> ControlFlow<DataFusionError> {
            let outcome = if self.queries == 0 { (self.visit)(expr) } else { Ok(()) };
            outcome.err().map_or(ControlFlow::Continue(()), ControlFlow::Break)
        }
    }

    VisitMut::visit(expr, &mut Own { visit, queries: 0 }).break_value().map_or(Ok(()), Err)
}

/// In `root.a[1].b`, makes the leading names its root, and strings of the later ones.
pub(crate) fn separate_fields(root: &mut ast::Expr, chain: &mut Vec<AccessExpr>) {
    if let ast::Expr::Identifier(first) = root {
        let mut path = vec![first.clone()];
        while let Some(AccessExpr::Dot(ast::Expr::Identifier(part))) = chain.first() {
            path.push(part.clone());
            chain.remove(0);
        }
        *root = ast::Expr::Nested(Box::new(ast::Expr::CompoundIdentifier(path)));
    }
    for access in chain {
        if let AccessExpr::Dot(ast::Expr::Identifier(field)) = access {
            *access = field_access(field);
        }
    }
}

pub(crate) fn field_access(field: &ast::Ident) -> AccessExpr {
    let name = ast::Value::SingleQuotedString(field.value.clone());
    AccessExpr::Dot(ast::Expr::Value(name.with_span(field.span)))
}
