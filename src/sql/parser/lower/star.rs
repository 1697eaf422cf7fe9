//! The ways to choose columns that the parser lacks, as calls of `COLUMNS`.
//!
//! | written | becomes |
//! |---|---|
//! | `COLUMNS(* EXCLUDE a)` | `COLUMNS((SELECT * EXCLUDE a))` |
//! | `COLUMNS(c -> test)`, `COLUMNS(lambda c: test)` | `COLUMNS((SELECT *), c, test)` |
//! | `* LIKE 'a%'` | `COLUMNS((SELECT *), <column name>, <column name> LIKE 'a%')` |
//! | `f(*COLUMNS(…))` | `f(UNPACK(COLUMNS(…)))` |
//! | `* REPLACE x AS a` | `* REPLACE (x AS a)` |

use datafusion::common::Result;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::Tokens;

pub(crate) const COLUMN_NAME: &str = "column name";

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for item in tokens.select_items() {
        let Some(star) = star_of(tokens, item.start) else { continue };
        let is_test = |at| {
            ["NOT", "LIKE", "ILIKE", "SIMILAR", "GLOB"].iter().any(|it| tokens.has_words(at, &[it]))
        };
        let has_bare_replace = bare_replace(tokens, star, edits);
        let test = tokens.find_end(star + 1, |at| at >= item.end || is_test(at));
        if test < item.end && !has_bare_replace {
            edits.before(item.start, "COLUMNS((SELECT");
            edits.before(test, "), `column name`, `column name`");
            let end =
                tokens.find_end(test, |at| at >= item.end || tokens.keyword(at) == Keyword::AS);
            edits.after(end - 1, ")");
        }
    }
    for at in tokens.positions() {
        if tokens.keyword(at) != Keyword::COLUMNS || *tokens.token(at + 1) != Token::LParen {
            continue;
        }
        let (first, close) = (at + 2, tokens.partner(at + 1));
        if let Some(star) = star_of(tokens, first) {
            bare_replace(tokens, star, edits);
            edits.before(first, "(SELECT");
            edits.before(close, ")");
        } else if *tokens.token(first + 1) == Token::Arrow {
            edits.before(first, "(SELECT *),");
            edits.replace(first + 1..first + 2, ",");
        } else if tokens.keyword(first) == Keyword::LAMBDA
            && *tokens.token(first + 2) == Token::Colon
        {
            edits.replace(first..first + 1, "(SELECT *),");
            edits.replace(first + 2..first + 3, ",");
        }
        if *tokens.previous(at) == Token::Mul
            && matches!(tokens.previous(at - 1), Token::LParen | Token::LBracket | Token::Comma)
        {
            edits.replace(at - 1..at, "UNPACK(");
            edits.after(close, ")");
        }
    }
    Ok(())
}

/// The place of the star, if `*` or `t.*` starts at `at`.
fn star_of(tokens: &Tokens, mut at: usize) -> Option<usize> {
    while matches!(tokens.token(at), Token::Word(_)) && *tokens.token(at + 1) == Token::Period {
        at += 2;
    }
    (*tokens.token(at) == Token::Mul).then_some(at)
}

/// Adds the brackets that a `REPLACE` after this star lacks, and tells whether it did.
fn bare_replace(tokens: &Tokens, star: usize, edits: &mut Edits) -> bool {
    let is_bare =
        tokens.keyword(star + 1) == Keyword::REPLACE && *tokens.token(star + 2) != Token::LParen;
    if is_bare {
        let ends = |at| tokens.keyword(at) == Keyword::AS || tokens.starts_clause(at);
        edits.after(star + 1, "(");
        edits.after(tokens.find_end(star + 2, ends) + 1, ")");
    }
    is_bare
}
