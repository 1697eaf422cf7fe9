//! `(DESCRIBE x)` and `(SUMMARIZE x)` as queries: `(SELECT * FROM <describe rows>((FROM x)))`.

use datafusion::common::Result;
use sqlparser::keywords::Keyword::{AS, COPY, FROM, JOIN, MATERIALIZED, TABLE};
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::pivot::starts_statement;
use super::tokens::{Tokens, starts_query};

pub(crate) const DESCRIBE_ROWS: &str = "describe rows";
pub(crate) const SUMMARIZE_ROWS: &str = "summarize rows";

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for at in 2..tokens.positions().end {
        let call = if tokens.has_words(at, &["DESCRIBE"]) {
            "SELECT * FROM `describe rows`(("
        } else if tokens.has_words(at, &["SUMMARIZE"]) {
            "SELECT * FROM `summarize rows`(("
        } else {
            continue;
        };
        // Elsewhere, these words can name a column.
        let is_table = *tokens.previous(at) == Token::LParen
            && matches!(tokens.keyword(at - 2), FROM | JOIN | AS | MATERIALIZED | COPY);
        let is_stored = tokens.keyword(at - 1) == AS
            && tokens.has_words(0, &["CREATE"])
            && tokens.enclosing(at).is_none()
            && !(0..at).any(|before| starts_query(tokens.token(before)));
        let next = tokens.token(at + 1);
        let is_query =
            starts_query(next) || *next == Token::LParen || starts_statement(tokens, at + 1);
        let says_table = tokens.keyword(at + 1) == TABLE;
        if (is_table || is_stored) && (is_query || says_table || tokens.is_name(at + 1)) {
            edits.replace(at..at + 1 + usize::from(says_table), call);
            if !is_query {
                edits.after(at, "FROM");
            }
            edits.after(tokens.find_end(at, |_| false) - 1, "))");
        }
    }
    Ok(())
}
