//! `((SELECT …) UNION …)` as a value. The parser would take its first branch for the whole.

use sqlparser::ast::Expr;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::tokens::{keyword, starts_query};

pub(super) fn parse(parser: &mut Parser) -> Result<Option<Expr>, ParserError> {
    starts_set_operation(parser).then(|| parser.parse_query().map(Expr::Subquery)).transpose()
}

/// Whether the parser is at the second bracket.
fn starts_set_operation(parser: &Parser) -> bool {
    let tokens = (parser.index()..).map(|at| &parser.token_at(at).token);
    let mut tokens =
        tokens.take_while(|it| **it != Token::EOF).filter(|it| !matches!(it, Token::Whitespace(_)));
    let first_word = tokens.clone().find(|it| **it != Token::LParen);
    if parser.get_current_token().token != Token::LParen
        || tokens.next() != Some(&Token::LParen)
        || !first_word.is_some_and(starts_query)
    {
        return false;
    }
    let mut depth = 1;
    let closed = tokens.find(|token| {
        depth += i32::from(**token == Token::LParen) - i32::from(**token == Token::RParen);
        depth == 0
    });
    let next = closed.and(tokens.next()).map(keyword);
    matches!(next, Some(Keyword::UNION | Keyword::INTERSECT | Keyword::EXCEPT))
}
