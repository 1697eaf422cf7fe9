//! `(VALUES (…), …)` as an argument. The parser would take it for a call of a function `values`.

use sqlparser::ast::Expr;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::tokens::keyword;

pub(super) fn parse(parser: &mut Parser) -> Result<Option<Expr>, ParserError> {
    let [open, word, row] = parser.peek_tokens_ref().map(|it| &it.token);
    if [open, row] != [&Token::LParen; 2] || keyword(word) != Keyword::VALUES {
        return Ok(None);
    }
    parser.advance_token();
    let rows = parser.parse_query()?;
    parser.expect_token(&Token::RParen)?;
    Ok(Some(Expr::Subquery(rows)))
}
