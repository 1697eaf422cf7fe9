//! `[value FOR x, i IN list IF condition]`, as `list_transform` with a lambda for each part.

use sqlparser::ast::{
    Expr, LambdaFunction, LambdaFunctionParameter, LambdaSyntax, OneOrManyWithParens,
};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::tokens::keyword;
use crate::sql::parser::tree::call;

pub(super) fn parse(parser: &mut Parser) -> Result<Option<Expr>, ParserError> {
    if parser.peek_token_ref().token != Token::LBracket || !has_for(parser) {
        return Ok(None);
    }
    parser.advance_token();
    let value = parser.parse_expr()?;
    parser.expect_keyword_is(Keyword::FOR)?;
    let names = parser.parse_comma_separated(Parser::parse_identifier)?;
    parser.expect_keyword_is(Keyword::IN)?;
    let list = parser.parse_expr()?;
    let condition = parser.parse_keyword(Keyword::IF).then(|| parser.parse_expr()).transpose()?;
    parser.expect_token(&Token::RBracket)?;
    let lambda = |body| {
        let parameters = names
            .iter()
            .map(|name| LambdaFunctionParameter { name: name.clone(), data_type: None });
        let params = OneOrManyWithParens::Many(parameters.collect());
        Expr::Lambda(LambdaFunction { params, body: Box::new(body), syntax: LambdaSyntax::Arrow })
    };
    let lambdas = [value].into_iter().chain(condition).map(lambda);
    Ok(Some(call("array_transform", [list].into_iter().chain(lambdas).collect())))
}

/// Whether the first item in the bracket that comes next is followed by `FOR`.
fn has_for(parser: &Parser) -> bool {
    let mut depth = 0;
    for token in (parser.index()..).map(|at| &parser.token_at(at).token) {
        match token {
            Token::LBracket | Token::LParen | Token::LBrace => depth += 1,
            Token::RBracket | Token::RParen | Token::RBrace if depth > 1 => depth -= 1,
            Token::RBracket | Token::RParen | Token::RBrace | Token::EOF => break,
            Token::Comma if depth == 1 => break,
            word if depth == 1 && keyword(word) == Keyword::FOR => return true,
            _ => {}
        }
    }
    false
}
