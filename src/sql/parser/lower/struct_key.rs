//! `{d: x}`, `{t: x}` and `{ts: x}`. The parser would take them for ODBC's dates and times.

use datafusion::common::Result;
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::{Tokens, is_word};

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for at in tokens.positions().filter(|&at| *tokens.token(at) == Token::LBrace) {
        if let (Token::Word(key), Token::Colon) = (tokens.token(at + 1), tokens.token(at + 2))
            && matches!(key.value.as_str(), "d" | "t" | "ts")
            && !is_word(tokens.previous(at), "MAP")
        {
            edits.replace(at + 1..at + 2, Token::make_word(&key.value, Some('"')));
        }
    }
    Ok(())
}
