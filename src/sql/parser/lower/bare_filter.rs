//! `FILTER (condition)` without its `WHERE`.

use datafusion::common::Result;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::Tokens;

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for at in tokens.positions() {
        if tokens.keyword(at) == Keyword::FILTER
            && *tokens.previous(at) == Token::RParen
            && tokens.keyword(tokens.partner(at - 1).wrapping_sub(1)) != Keyword::ON
            && *tokens.token(at + 1) == Token::LParen
            && tokens.keyword(at + 2) != Keyword::WHERE
        {
            edits.after(at + 1, "WHERE");
        }
    }
    Ok(())
}
