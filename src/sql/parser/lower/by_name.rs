//! `INSERT INTO t BY NAME`, as `INSERT INTO t (<by name>)`. `BY POSITION` is the default.

use datafusion::common::Result;
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::Tokens;

pub(crate) const BY_NAME: &str = "by name";

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for insert in tokens.positions().filter(|&at| tokens.has_words(at, &["INSERT", "INTO"])) {
        let mut at = insert + 3;
        while *tokens.token(at) == Token::Period {
            at += 2;
        }
        if tokens.has_words(at, &["BY", "NAME"]) {
            edits.replace(at..at + 2, "(`by name`)");
        } else if tokens.has_words(at, &["BY", "POSITION"]) {
            edits.remove(at..at + 2);
        }
    }
    Ok(())
}
