//! `x BETWEEN SYMMETRIC a AND b`, as `x BETWEEN a AND b OR x BETWEEN b AND a`.

use sqlparser::ast::{BinaryOperator, Expr};
use sqlparser::keywords::Keyword::{AND, BETWEEN, NOT};
use sqlparser::parser::{Parser, ParserError};

use super::tokens::{is_word, keyword};

/// Each use doubles its operands, so a chain of them has to end somewhere.
const MAX_BYTES: usize = 1 << 16;

pub(super) fn parse(parser: &mut Parser, left: &Expr, _: u8) -> Result<Option<Expr>, ParserError> {
    let negated = keyword(&parser.peek_token_ref().token) == NOT;
    let ahead = |count| &parser.peek_nth_token_ref(count + usize::from(negated)).token;
    let is_symmetric = is_word(ahead(1), "SYMMETRIC");
    if keyword(ahead(0)) != BETWEEN
        || !(is_symmetric || is_word(ahead(1), "ASYMMETRIC"))
        || keyword(ahead(2)) == AND
    {
        return Ok(None);
    }
    (0..2 + usize::from(negated)).for_each(|_| parser.advance_token());
    let test = parser.parse_between(left.clone(), negated)?;
    let mut swapped = test.clone();
    let (Expr::Between { low, high, .. }, true) = (&mut swapped, is_symmetric) else {
        return Ok(Some(test));
    };
    std::mem::swap(low, high);
    if test.to_string().len() > MAX_BYTES {
        return Err(ParserError::RecursionLimitExceeded);
    }
    let op = if negated { BinaryOperator::And } else { BinaryOperator::Or };
    let both = Expr::BinaryOp { left: Box::new(test), op, right: Box::new(swapped) };
    Ok(Some(Expr::Nested(Box::new(both))))
}
