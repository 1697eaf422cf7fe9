//! The parts of a window call that the parser lacks.
//!
//! - `OVER (… EXCLUDE TIES)` becomes `OVER (PARTITION BY <exclude ties>, …)`.
//! - `rank(ORDER BY x)` becomes `rank(<no argument> ORDER BY x)`.
//! - In `lag(x ORDER BY y IGNORE NULLS)`, the two clauses change places.
//! - `rank_dense()` becomes `dense_rank()`.
//! - A `QUALIFY` right after the select list gets a `WHERE true` before it, or it would be an alias.

use datafusion::common::Result;
use sqlparser::keywords::{Keyword, RESERVED_FOR_COLUMN_ALIAS};
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::{Tokens, is_word};

pub(crate) const EXCLUDE_CURRENT_ROW: &str = "exclude current row";
pub(crate) const EXCLUDE_GROUP: &str = "exclude group";
pub(crate) const EXCLUDE_TIES: &str = "exclude ties";
pub(crate) const NO_ARGUMENT: &str = "no argument";

const WITHOUT_ARGUMENTS: [&str; 5] =
    ["cume_dist", "dense_rank", "percent_rank", "rank", "row_number"];

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for at in tokens.positions() {
        if tokens.keyword(at) == Keyword::QUALIFY && follows_select_list(tokens, at) {
            edits.before(at, "WHERE true");
        }
        if tokens.has_words(at, &["rank_dense"]) && tokens.has_words(tokens.skip(at + 1), &["OVER"])
        {
            edits.replace(at..at + 1, "dense_rank");
        }
        let Some(open) = tokens.enclosing(at) else { continue };
        let is_last = |words: usize| at + words == tokens.partner(open);
        if tokens.has_words(at, &["EXCLUDE"]) {
            exclusion(tokens, at, open, edits);
        } else if at == open + 1 && tokens.has_words(at, &["ORDER", "BY"]) {
            let is_call = WITHOUT_ARGUMENTS.iter().any(|name| is_word(tokens.previous(open), name));
            if is_call {
                edits.before(at, marker(NO_ARGUMENT));
            }
        } else if is_last(2)
            && ["IGNORE", "RESPECT"].iter().any(|word| tokens.has_words(at, &[word, "NULLS"]))
            && let Some(order) =
                tokens.level(open + 1).find(|&it| tokens.has_words(it, &["ORDER", "BY"]))
        {
            edits.before(order, at..at + 2);
        }
    }
    Ok(())
}

/// Whether the `QUALIFY` at `at` starts a clause, and is the first after its select list.
fn follows_select_list(tokens: &Tokens, at: usize) -> bool {
    use Keyword::{
        AND, AS, BETWEEN, ELSE, FROM, GROUP, HAVING, IN, IS, LIKE, OR, ORDER, SELECT, THEN, UNION,
        WHEN, WHERE, WINDOW,
    };
    let starts_condition = match tokens.token(at + 1) {
        Token::Word(word) if word.quote_style.is_none() => {
            !RESERVED_FOR_COLUMN_ALIAS.contains(&word.keyword)
                && !matches!(
                    word.keyword,
                    AS | AND | OR | IS | IN | LIKE | BETWEEN | THEN | WHEN | ELSE
                )
        }
        other => matches!(other, Token::Word(_) | Token::Number(..) | Token::LParen),
    };
    let level = tokens.level(tokens.enclosing(at).map_or(0, |open| open + 1));
    let clauses = level.take_while(|&it| it < at).map(|it| tokens.keyword(it));
    let clauses: Vec<_> = clauses
        .filter(|it| matches!(it, SELECT | FROM | WHERE | GROUP | HAVING | WINDOW | UNION | ORDER))
        .collect();
    starts_condition && matches!(clauses[..], [SELECT] | [.., UNION, SELECT])
}

fn marker(name: &str) -> Token {
    Token::make_word(name, None)
}

/// Lowers the `EXCLUDE` at `at`, if it ends the frame of the window that starts at `open`.
fn exclusion(tokens: &Tokens, at: usize, open: usize, edits: &mut Edits) {
    let forms: [(&[&str], _); 4] = [
        (&["CURRENT", "ROW"], Some(EXCLUDE_CURRENT_ROW)),
        (&["GROUP"], Some(EXCLUDE_GROUP)),
        (&["TIES"], Some(EXCLUDE_TIES)),
        (&["NO", "OTHERS"], None),
    ];
    let close = tokens.partner(open);
    let form = forms
        .iter()
        .find(|(words, _)| at + 1 + words.len() == close && tokens.has_words(at + 1, words));
    let follows_frame =
        ["PRECEDING", "FOLLOWING", "ROW"].iter().any(|it| is_word(tokens.previous(at), it));
    let is_window = matches!(tokens.keyword(open.wrapping_sub(1)), Keyword::OVER | Keyword::AS);
    let Some((_, name)) = form.filter(|_| follows_frame && is_window) else { return };
    edits.remove(at..close);
    let Some(name) = name else { return };
    let names_another =
        matches!(tokens.token(open + 1), Token::Word(word) if word.keyword == Keyword::NoKeyword);
    let first = open + 1 + usize::from(names_another);
    if tokens.has_words(first, &["PARTITION", "BY"]) {
        edits.after(first + 1, marker(name));
        edits.after(first + 1, ",");
    } else {
        edits.before(first, "PARTITION BY");
        edits.before(first, marker(name));
    }
}
