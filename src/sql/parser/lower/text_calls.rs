//! Two calls of text functions: `trim(LEADING FROM s)`, and `regexp_split_to_table(s, pattern)`.

use datafusion::common::Result;
use sqlparser::keywords::Keyword::{BOTH, FROM, LEADING, TRAILING};
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::Tokens;

/// Takes that `FROM` out, and makes the other an `unnest` of a list.
pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for at in tokens.positions().filter(|at| *tokens.token(at + 1) == Token::LParen) {
        if tokens.has_words(at, &["trim"]) {
            let has_side = [LEADING, TRAILING, BOTH].contains(&tokens.keyword(at + 2));
            let next = at + 2 + usize::from(has_side);
            if tokens.keyword(next) == FROM {
                edits.remove(next..next + 1);
            }
        } else if tokens.has_words(at, &["regexp_split_to_table"]) {
            edits.replace(at..at + 1, "unnest(string_split_regex");
            edits.after(tokens.partner(at + 1), ")");
        }
    }
    Ok(())
}
