//! Bounds on a statement's size, which keep every recursive walk of it within the stack.

use std::ops::ControlFlow;

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::LogicalPlan;
use sqlparser::ast::{Expr, Query, VisitMut, VisitorMut};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use super::chains::balance;
use super::lower::tokens::keyword;
use crate::error::{ErrorKind, refusal};

const MAX_BYTES: usize = 16 << 20;
const MAX_BRACKETS: usize = 128;
/// The parser builds a chain of operators without recursion, but dropping it recurses.
const MAX_CHAIN_TOKENS: usize = 50_000;
pub(crate) const MAX_EXPRESSION_DEPTH: usize = 500;
const MAX_SET_OPERATIONS: usize = 2_000;
pub(crate) const MAX_JOINED_TABLES: usize = 128;
/// Each level doubles the time of DataFusion's checks.
pub(crate) const MAX_SUBQUERY_DEPTH: usize = 16;
pub(crate) const MAX_VIEW_DEPTH: usize = 64;
pub(crate) const MAX_MACRO_DEPTH: usize = 32;
/// What macros and `COLUMNS` may write out, counted in names, values and operators.
pub(crate) const MAX_EXPANDED_PARTS: usize = 200_000;
/// An alias that uses the one before it twice is twice as large.
pub(crate) const MAX_ALIAS_PARTS: usize = 5_000;
pub(crate) const MAX_PIVOT_COLUMNS: usize = 2_000;
/// The statement is planned again after each.
pub(crate) const MAX_PREQUERIES: usize = 64;
const MAX_OPERATORS: usize = 20_000;
/// The parser counts a query, its table and its expression as a level each.
pub(crate) const PARSER_RECURSION: usize = 4 * MAX_BRACKETS;

pub(crate) fn check(count: usize, most: usize, what: &str, span: Span) -> Result<()> {
    if count <= most {
        return Ok(());
    }
    Err(refusal(ErrorKind::Limit, format!("the statement has more than {most} {what}"), span))
}

pub(crate) fn check_length(text: &str) -> Result<()> {
    check(text.len(), MAX_BYTES, "bytes", Span::empty())
}

/// Refuses, before parsing, what would give a tree too deep to walk or to drop.
pub(crate) fn check_tokens(tokens: &[TokenWithSpan]) -> Result<()> {
    /// The text within one pair of brackets.
    #[derive(Default)]
    struct Level {
        /// Tokens since the last comma, and the longest chain in brackets among them.
        chain: (usize, usize),
        longest: usize,
    }
    let (mut level, mut outer) = (Level::default(), Vec::new());
    let (mut set_operations, mut previous) = (0, &Token::EOF);
    // The depth of a type, as in `INT[][]` and `ARRAY<ARRAY<INT>>`.
    let (mut suffixes, mut angles) = (0, 0_usize);
    for TokenWithSpan { token, span } in tokens {
        match token {
            Token::LBracket if *previous == Token::RBracket => suffixes += 1,
            Token::LBracket => suffixes = 0,
            Token::Lt if matches!(keyword(previous), Keyword::ARRAY | Keyword::STRUCT) => {
                angles += 1
            }
            Token::Gt => angles = angles.saturating_sub(1),
            Token::ShiftRight => angles = angles.saturating_sub(2),
            _ => {}
        }
        previous = token;
        match (token, keyword(token)) {
            (Token::LParen | Token::LBracket | Token::LBrace, _) => {
                level.chain.0 += 1;
                outer.push(std::mem::take(&mut level));
            }
            (Token::RParen | Token::RBracket | Token::RBrace, _) => {
                let inner = std::mem::replace(&mut level, outer.pop().unwrap_or_default());
                level.chain.1 = level.chain.1.max(inner.longest);
            }
            (Token::Comma, _) => level.chain = (0, 0),
            (_, Keyword::UNION | Keyword::INTERSECT | Keyword::EXCEPT | Keyword::MINUS)
            | (Token::VerticalBarRightAngleBracket, _) => set_operations += 1,
            _ => level.chain.0 += 1,
        }
        level.longest = level.longest.max(level.chain.0 + level.chain.1);
        check(outer.len() + suffixes + angles, MAX_BRACKETS, "levels of nested brackets", *span)?;
        check(level.longest, MAX_CHAIN_TOKENS, "tokens in a row without a comma", *span)?;
        check(set_operations, MAX_SET_OPERATIONS, "set operations and pipes", *span)?;
    }
    Ok(())
}

/// Refuses expressions nested too deeply, after making long chains shallow.
pub(crate) fn check_depth(tree: &mut impl VisitMut) -> Result<()> {
    struct Depth(usize);

    impl VisitorMut for Depth {
        type Break = usize;

        fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<usize> {
            balance(&mut *query.body);
            ControlFlow::Continue(())
        }

        fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<usize> {
            balance(expr);
            self.0 += 1;
            if self.0 > MAX_EXPRESSION_DEPTH {
                return ControlFlow::Break(self.0);
            }
            ControlFlow::Continue(())
        }

        fn post_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<usize> {
            self.0 -= 1;
            ControlFlow::Continue(())
        }
    }

    let depth = tree.visit(&mut Depth(0)).break_value().unwrap_or(0);
    check(depth, MAX_EXPRESSION_DEPTH, "levels of operators in one expression", Span::empty())
}

/// Each use of a CTE or a view is planned anew, so a short statement can have a vast plan.
pub(crate) fn check_plan(plan: &LogicalPlan) -> Result<()> {
    let mut operators = 0;
    plan.apply_with_subqueries(|_| {
        operators += 1;
        check(operators, MAX_OPERATORS, "steps in its plan", Span::empty())?;
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(())
}
