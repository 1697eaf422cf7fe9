//! `raw->'a'`. The parser would take any name before `->` for the parameter of a lambda.

use datafusion::common::Result;
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::{Tokens, is_word};

/// The custom operator that stands for an arrow which is no lambda's.
pub(crate) const JSON_ARROW: &str = "->";

/// The functions that take a lambda after their list, with or without `list_` or `array_`.
const TAKE_A_LAMBDA: &[&str] = &["any_match", "apply", "filter", "first", "reduce", "transform"];

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for at in tokens.positions().filter(|&at| *tokens.token(at) == Token::Arrow) {
        if !is_lambda(tokens, at) {
            edits.replace(at..at + 1, Token::CustomBinaryOperator(JSON_ARROW.to_owned()));
        }
    }
    Ok(())
}

/// Whether all that is before the arrow, in an argument that can be a lambda, is its parameters.
fn is_lambda(tokens: &Tokens, arrow: usize) -> bool {
    let Some(open) = tokens.enclosing(arrow) else { return false };
    let start = match tokens.previous(arrow) {
        Token::RParen => tokens.partner(arrow - 1),
        Token::Word(_) => arrow - 1,
        _ => return false,
    };
    let Token::Word(function) = tokens.previous(open) else { return false };
    let name = function.value.to_ascii_lowercase();
    let name = name.trim_start_matches("list_").trim_start_matches("array_");
    // In `list.filter(x -> …)` the list is before the name.
    let is_method = *tokens.previous(open - 1) == Token::Period;
    if is_word(tokens.previous(open), "COLUMNS") || is_method && TAKE_A_LAMBDA.contains(&name) {
        return start == open + 1;
    }
    let first_comma = || tokens.level(open + 1).find(|&at| *tokens.token(at) == Token::Comma);
    TAKE_A_LAMBDA.contains(&name) && first_comma().is_some_and(|comma| start == comma + 1)
}
