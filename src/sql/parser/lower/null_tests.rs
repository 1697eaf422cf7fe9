//! `ISNULL`, which the parser would take for an alias, and `IS DISTINCT FROM`, whose right operand
//! would take all that follows.

use sqlparser::ast::Expr;
use sqlparser::keywords::Keyword::{DISTINCT, FROM, IS, NOT};
use sqlparser::parser::{Parser, ParserError};

use super::tokens::consume_word;

pub(super) fn parse(
    parser: &mut Parser,
    left: &Expr,
    precedence: u8,
) -> Result<Option<Expr>, ParserError> {
    let test = if consume_word(parser, "ISNULL") {
        return Ok(Some(Expr::IsNull(Box::new(left.clone()))));
    } else if parser.parse_keywords(&[IS, DISTINCT, FROM]) {
        Expr::IsDistinctFrom
    } else if parser.parse_keywords(&[IS, NOT, DISTINCT, FROM]) {
        Expr::IsNotDistinctFrom
    } else {
        return Ok(None);
    };
    Ok(Some(test(Box::new(left.clone()), Box::new(parser.parse_subexpr(precedence)?))))
}
