//! The type `STRUCT(a INT)`, or `ROW(a INT)`, as `STRUCT<a INT>`.

use datafusion::common::Result;
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::Tokens;

/// These start an expression, so they name no field.
const OPERATORS: [&str; 4] = ["CASE", "INTERVAL", "NOT", "SELECT"];

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for at in tokens.positions() {
        // A name and then another is no expression, so this is no call of `struct` or `row`.
        if (tokens.has_words(at, &["STRUCT"]) || tokens.has_words(at, &["ROW"]))
            && *tokens.token(at + 1) == Token::LParen
            && matches!(
                [tokens.token(at + 2), tokens.token(at + 3)],
                [Token::Word(_), Token::Word(_)]
            )
            && tokens.is_name(at + 3)
            && !OPERATORS.iter().any(|word| tokens.has_words(at + 2, &[word]))
        {
            let close = tokens.partner(at + 1);
            edits.replace(at..at + 2, "STRUCT<");
            edits.replace(close..close + 1, ">");
        }
    }
    Ok(())
}
