//! DuckDB's `f(x) EXPORT_STATE`, which gives an aggregate's state. The parser takes the word for an
//! alias, and so would give the aggregate's result.

use datafusion::common::Result;
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::{Tokens, is_word};
use crate::error::{ErrorKind, refusal};

/// The state of each of these is its result.
const OWN_STATES: [&str; 8] =
    ["bit_and", "bit_or", "bit_xor", "bool_and", "bool_or", "count", "max", "min"];

pub(super) fn refuse(tokens: &Tokens, _: &mut Edits) -> Result<()> {
    for at in tokens.positions().filter(|&at| *tokens.previous(at) == Token::RParen) {
        let function = tokens.partner(at - 1).wrapping_sub(1);
        if tokens.has_words(at, &["EXPORT_STATE"])
            && tokens.is_name(function)
            && !OWN_STATES.iter().any(|name| is_word(tokens.token(function), name))
        {
            let message = "EXPORT_STATE is not supported. For an alias, write AS before it";
            return Err(refusal(ErrorKind::Plan, message, tokens.span(at)));
        }
    }
    Ok(())
}
