//! Pieces of syntax tree that the planner makes itself.

use sqlparser::ast::{self, Query};
use sqlparser::dialect::GenericDialect;
use sqlparser::parser::Parser;

/// `SELECT * FROM relation`.
pub(crate) fn select_all(relation: ast::TableFactor) -> Box<Query> {
    let projection = vec![ast::SelectItem::Wildcard(Default::default())];
    let blank =
        Parser::new(&GenericDialect).try_with_sql("SELECT 1").and_then(|mut p| p.parse_select());
    let from = vec![ast::TableWithJoins { relation, joins: Vec::new() }];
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
