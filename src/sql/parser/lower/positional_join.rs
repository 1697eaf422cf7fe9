//! `a POSITIONAL JOIN b`, as `a JOIN b ON <positional join>`.

use datafusion::common::Result;
use sqlparser::keywords::Keyword::{AS, FROM, JOIN};
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::Tokens;

pub(crate) const POSITIONAL_JOIN: &str = "positional join";

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for at in
        (1..tokens.positions().end).filter(|&at| tokens.has_words(at, &["POSITIONAL", "JOIN"]))
    {
        let is_name = matches!(tokens.keyword(at - 1), AS | FROM | JOIN)
            || matches!(tokens.previous(at), Token::Comma | Token::LParen);
        if !is_name {
            edits.remove(at..at + 1);
            edits.after(tokens.table_end(at + 2) - 1, "ON `positional join`");
        }
    }
    Ok(())
}
