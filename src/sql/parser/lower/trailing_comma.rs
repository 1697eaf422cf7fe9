//! A comma after the last item of a list. The parser's own option for it would take a column called
//! `end` or `offset` for the end of the list.

use datafusion::common::Result;
use sqlparser::keywords::Keyword::{GROUP, HAVING, LIMIT, ORDER, WHERE};
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::Tokens;

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for at in tokens.positions().filter(|&at| *tokens.token(at) == Token::Comma) {
        let is_last = match (tokens.token(at + 1), tokens.keyword(at + 1)) {
            (Token::RParen | Token::RBracket | Token::RBrace | Token::EOF, _) => true,
            (_, GROUP | ORDER) => tokens.starts_clause(at + 1),
            (_, LIMIT) => matches!(tokens.token(at + 2), Token::Number(..)),
            (_, HAVING | WHERE) => !matches!(tokens.token(at + 2), Token::Comma | Token::RParen),
            _ => false,
        };
        let follows_item = !matches!(
            tokens.previous(at),
            Token::LParen | Token::LBracket | Token::LBrace | Token::Comma
        );
        if is_last && follows_item {
            edits.remove(at..at + 1);
        }
    }
    Ok(())
}
