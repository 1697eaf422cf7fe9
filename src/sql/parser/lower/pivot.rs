//! `PIVOT` and `UNPIVOT`, as statements and after a table.
//!
//! The parser has only the second form, and only a part of DuckDB's grammar for it. So each list is
//! wrapped as a select list, which takes any expression and any form of alias:
//!
//! ```text
//! t PIVOT (<pivot clauses>(key, values, …, (SELECT aggregates GROUP BY columns)) FOR x IN (x))
//! t UNPIVOT ((value, …) FOR name IN ((SELECT columns)))
//! ```
//!
//! The values of a key are `(SELECT list)`, `((query))`, or `NULL` if they are to be found.

use std::ops::Range;

use datafusion::common::Result;
use sqlparser::keywords::Keyword::*;
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::{Tokens, starts_query};
use crate::error::{ErrorKind, refusal};

pub(crate) const NO_AGGREGATE: &str = "no aggregate";

const PIVOTS: [&str; 2] = ["PIVOT", "PIVOT_WIDER"];
const UNPIVOTS: [&str; 2] = ["UNPIVOT", "PIVOT_LONGER"];

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for at in tokens.positions() {
        if let Some(clauses) = clauses_of_statement(tokens, at) {
            edits.replace(at..at + 1, "SELECT * FROM");
            match PIVOTS.iter().any(|word| tokens.has_words(at, &[word])) {
                true => pivot_statement(tokens, clauses, edits)?,
                false => unpivot_statement(tokens, clauses, edits)?,
            }
        } else if tokens.keyword(at) == PIVOT && *tokens.token(at + 1) == Token::LParen {
            pivot_clause(tokens, at + 1, edits)?;
        } else if tokens.keyword(at) == UNPIVOT {
            let open = at + if tokens.keyword(at + 2) == NULLS { 3 } else { 1 };
            unpivot_clause(tokens, open, edits);
        }
    }
    Ok(())
}

pub(super) fn starts_statement(tokens: &Tokens, at: usize) -> bool {
    clauses_of_statement(tokens, at).is_some()
}

/// Where `ON`, `USING` or `GROUP BY` follows the table, if such a statement starts at `at`.
fn clauses_of_statement(tokens: &Tokens, at: usize) -> Option<usize> {
    const BEFORE: [&str; 11] = [
        "ALL",
        "ANALYZE",
        "AS",
        "DESCRIBE",
        "DESC",
        "EXPLAIN",
        "NAME",
        "SUMMARIZE",
        "TABLE",
        "UNION",
        "VERBOSE",
    ];
    PIVOTS.iter().chain(&UNPIVOTS).find(|word| tokens.has_words(at, &[word]))?;
    let can_start = matches!(tokens.previous(at), Token::EOF | Token::LParen | Token::RParen)
        || BEFORE.iter().any(|word| tokens.has_words(at - 1, &[word]))
        || tokens.keyword(at.wrapping_sub(2)) == INTO;
    let after_brackets = |at| if *tokens.token(at) == Token::LParen { tokens.skip(at) } else { at };
    let mut end = at + 1;
    if tokens.is_name(end) {
        end += 1;
        while *tokens.token(end) == Token::Period {
            end += 2;
        }
    } else {
        let first = (end..).find(|&inner| *tokens.token(inner) != Token::LParen)?;
        let is_pivot = PIVOTS.iter().chain(&UNPIVOTS).any(|word| tokens.has_words(first, &[word]));
        (first > end && (starts_query(tokens.token(first)) || is_pivot)).then_some(())?;
    }
    end = after_brackets(end);
    let alias = end + usize::from(tokens.keyword(end) == AS);
    if tokens.is_name(alias) {
        end = after_brackets(alias + 1);
    }
    (can_start && matches!(tokens.keyword(end), ON | USING | GROUP)).then_some(end)
}

fn expected<T>(what: &str, tokens: &Tokens, at: usize) -> Result<T> {
    let found = match tokens.token(at) {
        Token::EOF => "the end".to_owned(),
        other => other.to_string(),
    };
    let message = format!("syntax error: expected {what}, found {found}");
    Err(refusal(ErrorKind::Syntax, message, tokens.span(at)))
}

/// The end of a list in one of these statements, which may not be empty.
fn list_end(tokens: &Tokens, start: usize) -> Result<usize> {
    let end = tokens.find_end(start, |at| {
        matches!(tokens.keyword(at), ON | USING) || at > start && tokens.starts_clause(at)
    });
    if end == start { expected("an expression", tokens, start) } else { Ok(end) }
}

fn pivot_statement(tokens: &Tokens, mut at: usize, edits: &mut Edits) -> Result<()> {
    edits.before(at, "PIVOT (`pivot clauses`(");
    if tokens.keyword(at) == ON {
        let end = list_end(tokens, at + 1)?;
        edits.remove(at..at + 1);
        keys(tokens, at + 1..end, edits)?;
        at = end;
    }
    if tokens.keyword(at) == USING {
        edits.replace(at..at + 1, "(SELECT");
        at = list_end(tokens, at + 1)?;
    } else if tokens.keyword(at) == GROUP {
        edits.before(at, "(SELECT `no aggregate`");
    } else {
        edits.after(at - 1, "(SELECT `no aggregate`");
    }
    if tokens.has_words(at, &["GROUP", "BY"]) {
        at = list_end(tokens, at + 2)?;
    }
    edits.after(at - 1, ")) FOR x IN (x))");
    Ok(())
}

/// `(aggregates FOR keys [GROUP BY columns])`, from its opening bracket.
fn pivot_clause(tokens: &Tokens, open: usize, edits: &mut Edits) -> Result<()> {
    let (word, close) =
        (tokens.find_end(open + 1, |at| tokens.keyword(at) == FOR), tokens.partner(open));
    if word == close || word == open + 1 || close == tokens.positions().end {
        return Ok(());
    }
    let end = tokens.find_end(word + 1, |at| tokens.has_words(at, &["GROUP", "BY"]));
    edits.replace(word..word + 1, "`pivot clauses`(");
    keys(tokens, word + 1..end, edits)?;
    edits.before(end, "(SELECT");
    edits.before(end, open + 1..word);
    edits.before(close, ")) FOR x IN (x)");
    Ok(())
}

/// Follows each key with its values and a comma.
fn keys(tokens: &Tokens, list: Range<usize>, edits: &mut Edits) -> Result<()> {
    let mut start = list.start;
    while start < list.end {
        let mut end = tokens.find_end(start, |at| {
            at >= list.end || *tokens.token(at) == Token::Comma || tokens.keyword(at) == IN
        });
        if end == start {
            return expected("an expression", tokens, start);
        } else if tokens.keyword(end) != IN {
            edits.after(end - 1, ", NULL,");
        } else if *tokens.token(end + 1) != Token::LParen {
            return expected("a list of values in brackets", tokens, end + 1);
        } else {
            let is_query = starts_query(tokens.token(end + 2));
            edits.replace(end..end + 1, ",");
            edits.after(end + 1, if is_query { "(" } else { "SELECT" });
            end = tokens.skip(end + 1);
            edits.after(end - 1, if is_query { ")," } else { "," });
        }
        start = end + usize::from(*tokens.token(end) == Token::Comma);
        edits.remove(end..start);
    }
    Ok(())
}

fn unpivot_statement(tokens: &Tokens, at: usize, edits: &mut Edits) -> Result<()> {
    if tokens.keyword(at) != ON {
        return expected("ON", tokens, at);
    }
    let end = list_end(tokens, at + 1)?;
    edits.remove(at..at + 1);
    if tokens.keyword(end) != INTO {
        edits.before(at, "UNPIVOT (\"value\" FOR \"name\"");
    } else if tokens.keyword(end + 1) != NAME {
        return expected("NAME", tokens, end + 1);
    } else if !matches!(tokens.keyword(end + 3), VALUE | VALUES) {
        return expected("VALUE", tokens, end + 3);
    } else {
        edits.remove(end..end + 2);
        edits.remove(end + 3..end + 4);
        edits.before(at, "UNPIVOT ((");
        edits.before(at, end + 4..list_end(tokens, end + 4)?);
        edits.before(at, ") FOR");
        edits.before(at, end + 2..end + 3);
    }
    edits.before(at, "IN ((SELECT");
    edits.after(end - 1, ")))");
    Ok(())
}

/// `(value FOR name IN (columns))`, from its opening bracket.
fn unpivot_clause(tokens: &Tokens, open: usize, edits: &mut Edits) {
    if *tokens.token(open) != Token::LParen {
        return;
    }
    let word = tokens.find_end(open + 1, |at| tokens.keyword(at) == FOR);
    if tokens.keyword(word) == FOR && *tokens.token(word + 3) == Token::LParen {
        edits.after(word + 3, "(SELECT");
        edits.before(tokens.partner(word + 3), ")");
    }
}
