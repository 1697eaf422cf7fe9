//! `a JOIN b JOIN c ON x ON y`, as `a JOIN (b JOIN c ON x) ON y`. The parser's own option for it would
//! also regroup `a JOIN b JOIN c ON x`.

use std::collections::HashMap;

use datafusion::common::Result;
use sqlparser::keywords::Keyword::*;
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::Tokens;

/// The joins within one pair of brackets.
#[derive(Default)]
struct Joins {
    /// Those that have no condition yet.
    open: Vec<usize>,
    last: usize,
}

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    let mut levels: HashMap<_, Joins> = HashMap::new();
    for at in tokens.positions() {
        let level = tokens.enclosing(at);
        match tokens.keyword(at) {
            JOIN => {
                let joins = levels.entry(level).or_default();
                let kind = (0..at).rev().map(|before| tokens.keyword(before));
                let mut kind =
                    kind.skip_while(|it| matches!(it, INNER | LEFT | RIGHT | FULL | OUTER));
                joins.open.extend((!matches!(kind.next(), Some(CROSS | NATURAL))).then_some(at));
                joins.last = at;
            }
            _ if levels.is_empty() => {}
            _ if tokens.starts_clause(at) || *tokens.token(at) == Token::Comma => {
                levels.remove(&level);
            }
            ON | USING => {
                if let Some(joins) = levels.get_mut(&level)
                    && let Some(join) = joins.open.pop().filter(|&join| join != joins.last)
                {
                    edits.after(join, "(");
                    edits.before(at, ")");
                }
            }
            _ => {}
        }
    }
    Ok(())
}
