//! DuckDB's ways to ask for a sample, as `TABLESAMPLE [ROW] (n PERCENT | ROWS) [REPEATABLE (seed)]`.
//! `ROW` stands for `reservoir`.
//!
//! `USING SAMPLE` takes from the whole `FROM` clause, and becomes one more table at the end of it:
//! `FROM a, b, <all tables> TABLESAMPLE …`.

use datafusion::common::Result;
use sqlparser::keywords::Keyword::{FROM, PERCENT, REPEATABLE, ROWS, SEED, TABLESAMPLE};
use sqlparser::tokenizer::Token;

use super::edits::{Edits, Piece};
use super::tokens::Tokens;
use crate::error::{ErrorKind, refusal, unknown};

pub(crate) const ALL_TABLES: &str = "all tables";

const METHODS: [&str; 3] = ["bernoulli", "reservoir", "system"];

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    let is_from = |at| tokens.keyword(at) == FROM && tokens.starts_clause(at);
    for at in tokens.positions() {
        if tokens.keyword(at) == TABLESAMPLE
            && let Some(pieces) = sample(tokens, at + 1, edits)?
        {
            pieces.into_iter().for_each(|piece| edits.after(at, piece));
        } else if is_from(at) {
            let is_clause = |next| tokens.has_words(next, &["USING", "SAMPLE"]);
            let clause = tokens.find_end(at + 1, |next| is_clause(next) || is_from(next));
            if is_clause(clause) {
                let Some(pieces) = sample(tokens, clause + 2, edits)? else {
                    let message =
                        "syntax error: expected the size of the sample, such as 10% or 100 ROWS";
                    return Err(refusal(ErrorKind::Syntax, message, tokens.span(clause + 2)));
                };
                edits.remove(clause..clause + 2);
                let last = tokens.clause_end(at + 1) - 1;
                edits.after(last, ", `all tables` TABLESAMPLE");
                pieces.into_iter().for_each(|piece| edits.after(last, piece));
            }
        }
    }
    Ok(())
}

/// Removes the sample that starts at `start`, and returns what to write for it.
fn sample(tokens: &Tokens, start: usize, edits: &mut Edits) -> Result<Option<Vec<Piece>>> {
    let is = |at, token| *tokens.token(at) == token;
    let is_word = |at| matches!(tokens.token(at), Token::Word(_));
    let mut method = (is_word(start) && is(start + 1, Token::LParen)).then_some(start);
    let mut at = start + usize::from(method.is_some());
    let is_bracketed = is(at, Token::LParen);
    let size = at + usize::from(is_bracketed);
    if !matches!(tokens.token(size), Token::Number(..) | Token::Placeholder(_)) {
        return Ok(None);
    }
    let is_percent = is(size + 1, Token::Mod) || tokens.keyword(size + 1) == PERCENT;
    let says_rows = tokens.keyword(size + 1) == ROWS;
    at = size + 1 + usize::from(is_percent || says_rows);
    let mut seed = None;
    if is_bracketed && !is(at, Token::RParen) {
        return Ok(None);
    } else if is_bracketed {
        at += 1;
    } else if is(at, Token::LParen) && is_word(at + 1) {
        seed = is(at + 2, Token::Comma).then_some(at + 3);
        if tokens.partner(at) != seed.unwrap_or(at + 1) + 1 {
            return Ok(None);
        }
        (method, at) = (Some(at + 1), tokens.skip(at));
    }
    if matches!(tokens.keyword(at), REPEATABLE | SEED) && tokens.partner(at + 1) == at + 3 {
        (seed, at) = (Some(at + 2), at + 4);
    }

    let name = method.map(|method| tokens.token(method).to_string().to_lowercase());
    let (before, after) = match name.as_deref() {
        None if is_percent => ("(", "PERCENT)"),
        Some("reservoir") if is_percent => ("ROW (", "PERCENT)"),
        None | Some("reservoir") => ("ROW (", "ROWS)"),
        // With no unit, these take a percentage, as in the standard.
        Some("bernoulli" | "system") if !says_rows => ("(", "PERCENT)"),
        Some(name @ ("bernoulli" | "system")) => {
            let message =
                format!("a {name} sample takes a percentage: use reservoir for a number of rows");
            return Err(refusal(ErrorKind::Plan, message, tokens.span(size)));
        }
        Some(other) => {
            let span = tokens.span(method.unwrap_or(start));
            return Err(unknown("method of sampling", other, METHODS.into_iter(), span));
        }
    };
    let mut pieces = vec![before.into(), (size..size + 1).into(), after.into()];
    if let Some(seed) = seed {
        pieces.extend(["REPEATABLE (".into(), tokens.token(seed).clone().into(), ")".into()]);
    }
    edits.remove(start..size);
    edits.remove(size + 1..at);
    Ok(Some(pieces))
}
