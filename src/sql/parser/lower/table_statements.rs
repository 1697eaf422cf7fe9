//! `SHOW ALL TABLES` as `SHOW TABLES`, and `CREATE TABLE t (a, b) AS query` as
//! `CREATE TABLE t AS FROM (query) AS t (a, b)`.

use datafusion::common::Result;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::Tokens;

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    if tokens.has_words(0, &["SHOW", "ALL", "TABLES"]) {
        edits.remove(1..2);
    } else if tokens.has_words(0, &["CREATE"]) {
        let open = tokens.find_end(0, |at| {
            *tokens.token(at) == Token::LParen || tokens.keyword(at) == Keyword::AS
        });
        let (close, last) = (tokens.partner(open), tokens.positions().end - 1);
        let is_table = (1..open).find_map(|at| match tokens.keyword(at) {
            Keyword::OR | Keyword::REPLACE | Keyword::TEMP | Keyword::TEMPORARY => None,
            kind => Some(kind == Keyword::TABLE),
        });
        let names = tokens.items(open + 1..close);
        if is_table == Some(true)
            && tokens.keyword(close + 1) == Keyword::AS
            && close + 1 < last
            && !names.is_empty()
            && names.iter().all(|name| name.len() == 1)
        {
            edits.after(close + 1, "SELECT * FROM (");
            edits.after(last, ") AS t");
            edits.after(last, open..close + 1);
        }
    }
    Ok(())
}
