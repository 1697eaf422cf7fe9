//! `LIMIT n%` and `LIMIT n PERCENT`, as `LIMIT <percent of rows>(n)`.

use datafusion::common::Result;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::Tokens;

pub(crate) const PERCENT_OF_ROWS: &str = "percent of rows";

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for at in tokens.positions().filter(|&at| tokens.keyword(at) == Keyword::LIMIT) {
        let last = tokens.clause_end(at + 1) - 1;
        let is_percent =
            *tokens.token(last) == Token::Mod || tokens.keyword(last) == Keyword::PERCENT;
        let starts_count = matches!(
            tokens.token(at + 1),
            Token::Number(..) | Token::Placeholder(_) | Token::Colon | Token::LParen
        );
        if is_percent && starts_count && last > at + 1 {
            edits.before(at + 1, "`percent of rows`(");
            edits.replace(last..last + 1, ")");
        }
    }
    Ok(())
}
