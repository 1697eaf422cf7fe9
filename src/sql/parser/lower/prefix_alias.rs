//! `name: expr` in a select list and `name: table` in `FROM`, as `… AS name`.

use std::ops::Range;

use datafusion::common::Result;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::Tokens;

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    tokens.select_items().for_each(|item| move_alias(tokens, item, edits));
    for at in tokens.positions() {
        let tables = match tokens.keyword(at) {
            Keyword::JOIN => vec![at + 1],
            Keyword::FROM if tokens.starts_clause(at) => {
                let items = tokens.items(at + 1..tokens.clause_end(at + 1));
                items.into_iter().map(|item| item.start).collect()
            }
            _ => continue,
        };
        for start in tables.into_iter().filter(|start| *tokens.token(start + 1) == Token::Colon) {
            let end = tokens.table_end(start);
            let follows_alias = |at| {
                matches!(
                    tokens.keyword(at),
                    Keyword::TABLESAMPLE | Keyword::PIVOT | Keyword::UNPIVOT
                )
            };
            move_alias(
                tokens,
                start..tokens.find_end(start, |at| at >= end || follows_alias(at)),
                edits,
            );
        }
    }
    Ok(())
}

fn move_alias(tokens: &Tokens, item: Range<usize>, edits: &mut Edits) {
    let (name, colon) = (item.start, item.start + 1);
    // These can stand before the parameter `:name`.
    let is_operator =
        matches!(tokens.keyword(name), Keyword::NOT | Keyword::CASE | Keyword::INTERVAL);
    let is_name = matches!(tokens.token(name), Token::Word(_) | Token::SingleQuotedString(_));
    if is_name && !is_operator && *tokens.token(colon) == Token::Colon && item.len() > 2 {
        edits.remove(colon..colon + 1);
        edits.after(item.end - 1, "AS");
        edits.after(item.end - 1, name..colon);
    }
}
