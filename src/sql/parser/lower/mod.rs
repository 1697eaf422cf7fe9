//! Syntax that sqlparser lacks, turned into syntax that it has. Each construct has a file.
//!
//! A construct within an expression is best parsed by hand, as one of [`PREFIXES`] or [`INFIXES`].
//! The parser has no hook for clauses, so one of [`PASSES`] edits their tokens before it sees them.
//! Where no other syntax means the same, the pass leaves a *marker* for the planner: a name that no
//! text can spell. `a POSITIONAL JOIN b` becomes `a JOIN b ON <positional join>`, for example.
//!
//! The text itself is never changed, and an added token takes the place of the one beside it. So
//! errors point at what the user wrote.

mod edits;
mod in_subqueries;
pub(crate) mod limit_by_ties;
mod null_tests;
mod set_subquery;
mod shorthand;
pub(crate) mod tokens;
mod values_subquery;

use datafusion::common::Result;
use sqlparser::ast::Expr;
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
    limit_by_ties::lower,
    shorthand::lower,
];

#[rustfmt::skip]
const PREFIXES: &[Prefix] = &[
    set_subquery::parse,
    values_subquery::parse,
];

#[rustfmt::skip]
const INFIXES: &[Infix] = &[
    in_subqueries::parse,
    null_tests::parse,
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
