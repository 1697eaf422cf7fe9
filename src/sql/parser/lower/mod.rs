//! Syntax that sqlparser lacks, turned into syntax that it has. Each construct has a file.
//!
//! A construct within an expression is best parsed by hand, as one of [`PREFIXES`] or [`INFIXES`].
//! The parser has no hook for clauses, so one of [`PASSES`] edits their tokens before it sees them.
//! Where no other syntax means the same, the pass leaves a *marker* for the planner: a name that no
//! text can spell. `a POSITIONAL JOIN b` becomes `a JOIN b ON <positional join>`, for example.
//!
//! The text itself is never changed, and an added token takes the place of the one beside it. So
//! errors point at what the user wrote.

mod asof;
mod bare_filter;
mod bare_table;
mod blob;
pub(crate) mod by_name;
mod clauses;
mod comprehension;
pub(crate) mod describe;
mod edits;
mod export_state;
mod in_subqueries;
pub(super) mod json_arrow;
pub(crate) mod limit_by_ties;
pub(crate) mod materialized;
mod method_call;
mod nested_join;
mod null_tests;
mod open_slice;
pub(crate) mod operators;
pub(crate) mod percent_limit;
pub(crate) mod pivot;
pub(crate) mod positional_join;
mod prefix_alias;
pub(crate) mod sample;
mod set_subquery;
mod shorthand;
pub(crate) mod star;
mod struct_key;
mod struct_type;
mod symmetric;
mod table_statements;
mod text_calls;
pub(crate) mod tokens;
mod trailing_comma;
mod values_subquery;
pub(crate) mod window_clauses;

use std::ops::ControlFlow;

use datafusion::common::Result;
use sqlparser::ast::{Expr, VisitMut, visit_expressions_mut};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::TokenWithSpan;

use edits::Edits;
use tokens::Tokens;

/// Finds each use of one construct, and notes how to respell it.
type Pass = fn(&Tokens, &mut Edits) -> Result<()>;

/// Parses an operand. It takes no token and gives `None` if its construct does not come next.
type Prefix = fn(&mut Parser) -> Result<Option<Expr>, ParserError>;

/// As a [`Prefix`], for an operator. It gets the left operand and the operator's precedence, which
/// for a new operator is set in `dialect.rs`.
type Infix = fn(&mut Parser, &Expr, u8) -> Result<Option<Expr>, ParserError>;

/// Each sees what the one before it left.
#[rustfmt::skip]
const PASSES: &[Pass] = &[
    export_state::refuse,
    text_calls::lower,
    json_arrow::lower,
    limit_by_ties::lower,
    materialized::lower,
    trailing_comma::lower,
    table_statements::lower,
    bare_table::lower,
    describe::lower,
    pivot::lower,
    by_name::lower,
    prefix_alias::lower,
    sample::lower,
    positional_join::lower,
    nested_join::lower,
    star::lower,
    percent_limit::lower,
    bare_filter::lower,
    struct_key::lower,
    struct_type::lower,
    method_call::lower,
    shorthand::lower,
    asof::lower,
    window_clauses::lower,
];

#[rustfmt::skip]
const PREFIXES: &[Prefix] = &[
    operators::parse_prefix,
    comprehension::parse,
    set_subquery::parse,
    values_subquery::parse,
];

#[rustfmt::skip]
const INFIXES: &[Infix] = &[
    in_subqueries::parse,
    null_tests::parse,
    operators::parse,
    symmetric::parse,
];

/// Each changes an expression that the parser has read into one that the planner knows.
#[rustfmt::skip]
const RESPELLINGS: &[fn(&mut Expr)] = &[
    method_call::respell,
    open_slice::respell,
    operators::respell,
    blob::respell,
];

/// Runs every pass over one statement's tokens, which hold no white space.
pub(super) fn lower(tokens: Vec<TokenWithSpan>) -> Result<Vec<TokenWithSpan>> {
    let mut tokens = Tokens::new(tokens);
    for pass in PASSES {
        let mut edits = Edits::default();
        pass(&tokens, &mut edits)?;
        tokens = edits.apply(tokens);
    }
    Ok(tokens.into_inner())
}

pub(super) fn respell(tree: &mut impl VisitMut) {
    let _ = visit_expressions_mut(tree, |expr| {
        RESPELLINGS.iter().for_each(|respell| respell(expr));
        ControlFlow::<()>::Continue(())
    });
}

pub(super) fn prefix(parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
    PREFIXES.iter().find_map(|parse| parse(parser).transpose())
}

pub(super) fn infix(
    parser: &mut Parser,
    left: &Expr,
    precedence: u8,
) -> Option<Result<Expr, ParserError>> {
    INFIXES.iter().find_map(|parse| parse(parser, left, precedence).transpose())
}
