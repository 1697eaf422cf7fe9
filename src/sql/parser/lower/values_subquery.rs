//! `(VALUES (…), …)` and `(FROM t SELECT …)` as values. The parser would take the first for a call of a
//! function `values`, and refuse the second.

use sqlparser::ast::Expr;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::tokens::keyword;

pub(super) fn parse(parser: &mut Parser) -> Result<Option<Expr>, ParserError> {
    let [open, word, row] = parser.peek_tokens_ref().map(|it| &it.token);
    let is_values = keyword(word) == Keyword::VALUES && *row == Token::LParen;
    if *open != Token::LParen || !is_values && keyword(word) != Keyword::FROM {
        return Ok(None);
    }
    parser.advance_token();
    let rows = parser.parse_query()?;
    parser.expect_token(&Token::RParen)?;
    Ok(Some(Expr::Subquery(rows)))
}
