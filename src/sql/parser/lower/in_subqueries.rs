//! `left IN ((SELECT …), …)`. The parser would take the first item for the whole.

use sqlparser::ast::Expr;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::tokens::{keyword, starts_query};

pub(super) fn parse(parser: &mut Parser, left: &Expr, _: u8) -> Result<Option<Expr>, ParserError> {
    use Keyword::{IN, NOT};
    let negated = keyword(&parser.peek_token_ref().token) == NOT;
    let ahead = |count| &parser.peek_nth_token_ref(count + usize::from(negated)).token;
    if keyword(ahead(0)) != IN
        || [ahead(1), ahead(2)] != [&Token::LParen; 2]
        || !starts_query(ahead(3))
    {
        return Ok(None);
    }
    parser.maybe_parse(|parser| {
        (0..2 + usize::from(negated)).for_each(|_| parser.advance_token());
        let list = parser.parse_comma_separated(Parser::parse_expr)?;
        parser.expect_token(&Token::RParen)?;
        match list[..] {
            [Expr::Subquery(_)] => parser.expected_ref("a list", parser.peek_token_ref()),
            _ => Ok(Expr::InList { expr: Box::new(left.clone()), list, negated }),
        }
    })
}
