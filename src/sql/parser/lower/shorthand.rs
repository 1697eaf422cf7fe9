//! A bare `FROM`, and a second `LIMIT`.

use datafusion::common::Result;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::edits::Edits;
use super::tokens::{Tokens, keyword};

fn precedes_name(token: &Token) -> bool {
    use Keyword::{EXISTS, INTO, RECURSIVE, TABLE, VIEW, WITH};
    *token == Token::Comma || [TABLE, VIEW, EXISTS, INTO, WITH, RECURSIVE].contains(&keyword(token))
}

/// Whether a `FROM` would begin a query.
#[derive(Clone, Copy, Default, PartialEq)]
enum Opening {
    #[default]
    No,
    /// Only as the next token: after a bracket or `UNION`.
    Next,
    /// Until something else claims it: after `WITH`, or from the start of the statement.
    Later,
}

/// The text within one pair of parentheses.
#[derive(Default)]
struct Level {
    opening: Opening,
    /// A `FROM` that began a query, and has met no `SELECT` yet.
    bare_from: Option<usize>,
    limit: bool,
    limit_by: bool,
}

/// Puts `SELECT *` before a bare `FROM`, and `|>` before the second limit of
/// `LIMIT 2 BY k LIMIT 10`.
pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    use Keyword as K;
    let mut bare_froms = Vec::new();
    let (mut level, mut outer) = (Level { opening: Opening::Later, ..Level::default() }, vec![]);
    let mut previous = &Token::EOF;
    for (at, TokenWithSpan { token, .. }) in tokens.as_slice().iter().enumerate() {
        let opening = level.opening;
        if opening == Opening::Next {
            level.opening = Opening::No;
        }
        match (token, keyword(token)) {
            _ if *previous == Token::Period => {}
            (Token::LParen, _) => {
                let in_trim = keyword(previous) == K::TRIM;
                let opening = if in_trim { Opening::No } else { Opening::Next };
                outer.push(std::mem::replace(&mut level, Level { opening, ..Level::default() }));
            }
            (Token::RParen, _) => {
                bare_froms.extend(level.bare_from);
                level = outer.pop().unwrap_or_default();
            }
            (Token::VerticalBarRightAngleBracket, _) => {
                bare_froms.extend(std::mem::take(&mut level).bare_from);
            }
            (_, K::UNION | K::INTERSECT | K::EXCEPT) => {
                bare_froms.extend(std::mem::take(&mut level).bare_from);
                level.opening = Opening::Next;
            }
            (_, K::ALL | K::DISTINCT | K::BY | K::NAME)
                if opening == Opening::Next && *previous != Token::LParen =>
            {
                level.opening = opening;
            }
            (_, K::WITH) if opening == Opening::Next => level.opening = Opening::Later,
            // The end of `IS DISTINCT FROM`, in a macro or a variable.
            (_, K::FROM) if opening == Opening::Later && keyword(previous) == K::DISTINCT => {}
            (_, K::FROM) if opening != Opening::No => {
                level = Level { bare_from: Some(at), ..Level::default() };
            }
            (_, K::SELECT) => level = Level::default(),
            // These words can be a table's name too.
            (_, K::DELETE | K::UPDATE | K::SHOW | K::COPY) if precedes_name(previous) => {}
            (_, K::DELETE | K::UPDATE | K::SHOW | K::COPY) if level.bare_from.is_none() => {
                level.opening = Opening::No;
            }
            (_, K::LIMIT) if level.limit_by => {
                edits.before(at, Token::VerticalBarRightAngleBracket)
            }
            (_, K::LIMIT) => level.limit = true,
            (_, K::GROUP | K::ORDER) => level.limit = false,
            (_, K::BY) => level.limit_by = level.limit,
            _ => {}
        }
        previous = token;
    }
    bare_froms.extend(level.bare_from);
    bare_froms.into_iter().for_each(|at| edits.before(at, "SELECT *"));
    Ok(())
}
