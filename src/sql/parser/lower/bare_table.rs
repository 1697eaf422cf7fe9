//! The statement `TABLE t`, as `FROM t`.

use datafusion::common::Result;
use sqlparser::keywords::Keyword;

use super::edits::Edits;
use super::tokens::Tokens;

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    use sqlparser::tokenizer::Token::{EOF, LParen, RParen};
    for at in tokens.positions().filter(|&at| tokens.keyword(at) == Keyword::TABLE) {
        // After a closing bracket, it is the body of a `WITH`.
        let starts_query = matches!(tokens.previous(at), EOF | LParen | RParen)
            || matches!(tokens.keyword(at - 1), Keyword::UNION | Keyword::ALL);
        if starts_query && tokens.is_name(at + 1) && *tokens.token(at + 2) != LParen {
            edits.replace(at..at + 1, "FROM");
        }
    }
    Ok(())
}
